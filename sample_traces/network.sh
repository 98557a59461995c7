# A sender, a router and a receiver in network namespaces, which are removed when the script that reads this ends.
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
capture() { mkdir -p "$(dirname "$3")"; behind "$1" tcpdump -Z root -B 16384 -i "$2" -w "$3" "${@:4}"; }
