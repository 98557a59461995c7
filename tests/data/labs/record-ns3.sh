#!/bin/bash
# Records the folders ns3-* with bottleneck.cc. Needs g++, libns3-dev (3.37), libgsl-dev and zstd.
set -euo pipefail
here=$(realpath "$(dirname "$0")") work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cd "$work"
g++ -std=c++17 -o bottleneck "$here/bottleneck.cc" \
  -lns3-{core,network,internet,applications,point-to-point,traffic-control,mobility,wifi,lte}

# The capacity is what a flood gets alone. The available bandwidth is that less the other traffic, whose packets
# are of the same size and go to the same receiver.
record() {  # name, link, its kind, flow, other traffic in Mb/s, highest rate of UDP in Mb/s
  local folder=$here/ns3-$1 ends=(receiver) flood run
  flood=$(./bottleneck --link="$2" --flow=flood --top=25)
  run=$(./bottleneck --link="$2" --flow="$4" --cross="$5" --top="${6:-0}")
  [ "$4" = tcp ] && ends+=(sender)
  mkdir -p "$folder"
  for end in "${ends[@]}"; do zstd -q -19 -f "$end.pcap" -o "$folder/$end.pcap.zst"; done
  cat >"$folder/truth.json" <<END
{
  "args": ["receiver.pcap.zst"],
  "src": "10.77.1.1",
  "link": "$3",
  "available_bps": $((${flood% *} - ${run#* })),
  "capacity_bps": ${flood% *}
}
END
}

record codel-steps codel fifo steps 4 12
record red-tcp red fifo tcp 4
record fq-codel-steps fq-codel fair steps 3 12
record fq-codel-crowded fq-codel fair steps 7 12
record fq-codel-tcp fq-codel fair tcp 3
record wifi-g-steps wifi-g radio steps 6 15
record wifi-n-steps wifi-n radio steps 7 18
record wifi-n-trains wifi-n radio trains 7 36
record wifi-n-tcp wifi-n radio tcp 10
record lte-steps lte radio steps 4 12
record lte-trains lte radio trains 4 24
record lte-tcp lte radio tcp 4
