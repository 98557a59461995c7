#!/bin/bash
# Records tcp-shaper and emulab across Linux's own token bucket, in network namespaces that it makes and removes.
# Needs root, iproute2, ethtool, iperf3, tcpdump, zstd and python3.
set -euo pipefail
cd "$(dirname "$0")"
id=sample$$ started=()
at() { ip netns exec "$id-$1" "${@:2}"; }
behind() { ip netns exec "$id-$1" "${@:2}" >/dev/null 2>&1 & started+=($!); sleep 1; }
stop() { sleep 1; kill "${started[@]}"; wait "${started[@]}" || true; started=(); }
trap 'kill "${started[@]}" 2>/dev/null || true; for host in sender router receiver; do ip netns del "$id-$host"; done' EXIT

ip netns add "$id-router"
at router sysctl -qw net.ipv4.ip_forward=1
for side in sender:1 receiver:2; do
  host=${side%:*} net=10.77.${side#*:}
  ip netns add "$id-$host"
  ip link add eth0 netns "$id-$host" type veth peer name "$host" netns "$id-router"
  for end in "$host eth0 ${side#*:}" "router $host 254"; do
    read -r where device number <<<"$end"
    at "$where" ip address add "$net.$number/24" dev "$device"
    at "$where" ethtool -K "$device" gro off gso off tso off >/dev/null
    at "$where" ip link set "$device" up
  done
  at "$host" ip route add default via "$net.254"
done
shape() { at router tc qdisc replace dev receiver root tbf "$@"; }
capture() { mkdir -p "$(dirname "$3")"; behind "$1" tcpdump -Z root -B 16384 -i "$2" -w "$3" "${@:4}"; }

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
