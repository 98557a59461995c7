#!/bin/bash
# Records ten downloads at their server: `record-busy.sh [FOLDER [fifo|fair [CONGESTION_CONTROL]]]`.
# `fair` gives each client of a line a queue of its own, served in turn.
# Needs root, iproute2, ethtool, iperf3, tcpdump and zstd.
set -euo pipefail
cd "$(dirname "$0")"
folder=${1:-busy-server} sharing=${2:-fifo} control=${3:-cubic}
source network.sh

# For each client: its line, that line's rate in kb/s on Ethernet, and what else holds it back.
clients=("1 3000" "1 3000" "1 3000" "2 2500" "2 2500" "3 500" "4 800" "5 1500" "6 10000 -b 300k -l 8k" "7 10000 -b 600k -l 8k")
at router tc qdisc add dev receiver root handle 1: htb
for k in "${!clients[@]}"; do
  read -r line rate _ <<<"${clients[k]}"
  at receiver ip address add "10.77.2.$((10 + k))/24" dev eth0
  at router tc class replace dev receiver parent 1: classid "1:$line" htb rate "${rate}kbit" burst 1600 cburst 1600 quantum 1514
  queue=1:$line
  if [ "$sharing" = fair ]; then
    queue=1:1$k
    at router tc class add dev receiver parent "1:$line" classid "$queue" htb rate 8kbit ceil "${rate}kbit" burst 1600 cburst 1600 quantum 1514
  fi
  at router tc qdisc replace dev receiver parent "$queue" pfifo limit 15
  at router tc filter add dev receiver parent 1: protocol ip u32 match ip dst "10.77.2.$((10 + k))" flowid "$queue"
  ip netns exec "$id-receiver" iperf3 -s -B "10.77.2.$((10 + k))" >/dev/null 2>&1 & started+=($!)
done
capture sender eth0 "$folder/sender.pcap" -s 96 tcp
downloads=()
for k in "${!clients[@]}"; do
  read -r _ _ options <<<"${clients[k]}"
  # shellcheck disable=SC2086
  at sender iperf3 -c "10.77.2.$((10 + k))" -t 5 -C "$control" $options >/dev/null & downloads+=($!)
done
wait "${downloads[@]}"
stop
zstd -q -19 -f --rm "$folder/sender.pcap"
