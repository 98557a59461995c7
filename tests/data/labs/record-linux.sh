#!/bin/bash
# Records the folders linux-*: UDP across the kernel's htb and an nftables policer, captured at the receiver.
# Needs root, bwtrace, iproute2, ethtool, nftables, iperf3, tcpdump and zstd.
set -euo pipefail
cd "$(dirname "$0")"
source ../../../sample_traces/network.sh

probe() {
  behind receiver bwtrace listen --bind 10.77.2.2
  sleep 5  # until it has loaded
  at sender bwtrace probe 10.77.2.2 --max-rate 100M
}

sweep() {
  behind receiver iperf3 -s
  for rate in 1 2 3 4 5 6 7 8; do
    at sender iperf3 -c 10.77.2.2 -u -l 1472 -t 1 -b ${rate}M >/dev/null
    sleep 0.3
  done
}

record() {  # name, traffic, kind of link, its rate in bit/s of IP, its bucket in bytes
  local folder=linux-$1-$2
  capture receiver eth0 "$folder/receiver.pcap" -s 64 udp and src 10.77.1.1
  "$2"
  stop
  zstd -q -19 -f --rm "$folder/receiver.pcap"
  cat >"$folder/truth.json" <<END
{
  "args": ["receiver.pcap.zst"],
  "src": "10.77.1.1",
  "link": "$3",
  "burst_bytes": $5,
  "available_bps": $4,
  "capacity_bps": $4
}
END
}

# htb charges each packet its Ethernet header too.
at router tc qdisc add dev receiver root handle 1: htb default 1
at router tc class add dev receiver parent 1: classid 1:1 htb rate 5mbit burst 30000 cburst 30000 quantum 1514
at router tc qdisc add dev receiver parent 1:1 pfifo limit 60
for traffic in probe sweep; do record htb $traffic shaper $((5000000 * 1500 / 1514)) $((30000 * 1500 / 1514)); done
at router tc qdisc del dev receiver root

# nftables counts IP bytes, and its bucket holds a second of the rate besides the burst.
at router nft -f - <<END
table ip lab {
  chain police {
    type filter hook forward priority 0
    ip daddr 10.77.2.2 meta l4proto udp limit rate over 375000 bytes/second burst 25000 bytes drop
  }
}
END
for traffic in probe sweep; do record policer $traffic policer 3000000 400000; done
