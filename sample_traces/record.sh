#!/bin/bash
# Records the sample captures across real Linux hosts. Needs root, iperf, iperf3, tcpdump, zstd and a lab:
#
#   record.sh LAB
#
# `LAB up NAME CAPACITY:CROSS...` must join the namespaces NAME-snd (10.77.1.1, interface `out`) and NAME-rcv
# (10.77.2.2, interface `in`) by links of that capacity and Poisson load in Mb/s; `LAB down NAME` removes them.
set -euo pipefail
lab=$(realpath "$1") name=sample$$
cd "$(dirname "$0")"
trap 'bash "$lab" down $name' EXIT
captures=()

capture() {  # host interface file snap-length
  mkdir -p "$(dirname "$3")"
  ip netns exec "$name-$1" tcpdump -Z root -i "$2" -s "$4" -B 16384 -w "$3" 'udp and src 10.77.1.1' 2>/dev/null &
  captures+=($!)
  sleep 1
}

finish() {  # folder
  sleep 2
  kill "${captures[@]}"
  wait "${captures[@]}" || true
  captures=()
  zstd -q -19 -f --rm "$1"/*.pcap
}

bash "$lab" up $name 50:30 100:20
ip netns exec $name-rcv iperf3 -s -D
capture rcv in iperf3-sweep/receiver.pcap 64
for rate in 5M 10M 15M 18M 22M 26M 30M 35M 40M; do
  ip netns exec $name-snd iperf3 -c 10.77.2.2 -u -l 1400 -t 1 -b $rate >/dev/null
  sleep 0.3
done
finish iperf3-sweep

bash "$lab" up $name 20:8
ip netns exec $name-rcv iperf -s -u >/dev/null &
capture snd out iperf2-two-captures/sender.pcap 54
capture rcv in iperf2-two-captures/receiver.pcap 64
for rate in 4m 8m 11m 13m 15m 18m 22m; do
  ip netns exec $name-snd iperf -c 10.77.2.2 -u -l 1400 -t 1 -b $rate >/dev/null
  sleep 0.3
done
finish iperf2-two-captures
