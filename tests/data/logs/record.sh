#!/bin/bash
# Records each program on loopback: its own log, and a capture of the same packets. Needs root.
# NUTTCP names a nuttcp of version 8. The ns-3 files come from sweep.cc.
set -u
cd "$(dirname "$0")"
capture() { timeout "$1" tcpdump -i lo -s 96 -U -w - "${@:3}" 2>/dev/null | zstd -qf -o "$2.pcap.zst"; }

capture 4 mgen udp port 15000 &
timeout 3 mgen event "listen udp 15000" output mgen.log >/dev/null 2>&1 &
capture 4 ditg udp port 15001 &
timeout 3 ITGRecv >/dev/null &
capture 4 irtt udp port 15002 &
timeout 3 irtt server -b 127.0.0.1:15002 -i 0 >/dev/null &
capture 4 ping icmp &
capture 5 nuttcp udp port 15004 &
timeout 4 "${NUTTCP:-nuttcp}" -1 --nofork -P 15003 &
sleep 1
timeout 1 mgen event "on 1 udp dst 127.0.0.1/15000 periodic [100 1000] count 20" \
  event "on 2 udp dst 127.0.0.1/15000 periodic [100 500] count 20" >/dev/null 2>&1 &
ITGSend -a 127.0.0.1 -rp 15001 -C 100 -c 1000 -z 30 -x ditg.bin >/dev/null &
irtt client -i 10ms -d 1s -l 500 -Q -o irtt.json 127.0.0.1:15002 &
ping -qc 20 -i 0.02 127.0.0.1 >/dev/null &
"${NUTTCP:-nuttcp}" -u -o -i1 -R400k -l 1000 -n 25 -P 15003 -p 15004 127.0.0.1 >/dev/null
wait
ITGDec ditg.bin -l ditg.txt >/dev/null
rm ditg.bin
sed -i 's/"hostname": ".*"/"hostname": "host"/' irtt.json
zstd -qf --rm irtt.json
