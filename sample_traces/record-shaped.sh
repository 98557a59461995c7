#!/bin/bash
# Records tcp-shaper and emulab across Linux's own token bucket, in network namespaces that it makes and removes.
# Needs root, iproute2, ethtool, iperf3, tcpdump, zstd and python3.
set -euo pipefail
cd "$(dirname "$0")"
source network.sh
shape() { at router tc qdisc replace dev receiver root tbf "$@"; }

# Four seconds of TCP through a plan of 20 Mb/s that lets 1 MB pass at 100 Mb/s.
shape rate 20mbit burst 1000000 peakrate 100mbit mtu 10000 limit 150000
behind receiver iperf3 -s
capture receiver eth0 tcp-shaper/receiver.pcap -s 96 tcp
at sender iperf3 -c 10.77.2.2 -t 4 -C cubic >/dev/null
stop
zstd -q -19 -f --rm tcp-shaper/receiver.pcap

# The router stands in for a delay node of 10 Mb/s, beside 4 Mb/s of Poisson traffic.
trace=emulab/sweep/logs/tbdelay0/local/logs/trace_sender-link0
shape rate 10mbit burst 1600 limit 150000
behind receiver iperf3 -s
capture router sender $trace.recv -s 64 udp and src 10.77.1.1
capture router receiver $trace.xmit -s 64 udp and src 10.77.1.1
behind sender python3 -c '
import random, socket, time
out, due = socket.socket(type=socket.SOCK_DGRAM), time.monotonic()
for _ in range(10_000):
    due += random.expovariate(4e6 / 12_000)
    time.sleep(max(due - time.monotonic(), 0))
    out.sendto(bytes(1472), ("10.77.2.2", 9))'
for rate in 2M 3M 4M 5M 6M 7M 8M 9M 10M; do
  at sender iperf3 -c 10.77.2.2 -u -l 1400 -t 1 -b $rate >/dev/null
  sleep 0.3
done
stop
zstd -q -19 -f --rm $trace.recv $trace.xmit
