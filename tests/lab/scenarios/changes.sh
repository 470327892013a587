# shellcheck shell=bash
# Ports, routes and next hops change and fail while a host pings through the node.
#
#              .- A
# CE1 - node -<          A and B are Linux routers, and both answer for BEYOND
#              '- B
. tests/lab/lib.sh

readonly BEYOND=2001:db8:f::1

apply() { ask node apply - <<<"$1"; }
next_hop() { ask node show routes $BEYOND --json | jq -r '.[] | select(.active) | .via[0]'; }
uses() { eventually prints "$1" next_hop && reaches ce1 $BEYOND; }
reply_count() { grep -c 'bytes from' "$DIR/ping"; }
replies_over() { (($(reply_count) > $1)); }
missing_replies() { grep -oP 'bytes from .* icmp_seq=\K\d+' "$DIR/ping" | sort -nu | awk '{ last = $1 } END { print last - NR }'; }

move_under_traffic() {
    local host
    for host in 3 4 5 6; do
        apply "set: {routes: [{prefix: $BEYOND, via: '2001:db8:a::$host'}]}" &&
            eventually replies_over $(($(reply_count) + 50)) || return
    done
}

hosts ce1
nodes node
routers a b
cable ce1:eth0 node:west
address ce1:eth0 fd10::2/64
route ce1 ::/0 fd10::1
for router in a b; do
    cable node:to-$router $router:west
    on $router sysctl -qw net.ipv6.conf.west.keep_addr_on_down=1
    address $router:west 2001:db8:$router::{2..6}/64
    address $router:lo $BEYOND/128
    route $router ::/0 2001:db8:$router::1
done

configure node <<YAML
node: {address: 2001:db8::1}
ports:
  west: {device: west, addresses: [fd10::1/64]}
  to-a: {device: to-a, addresses: [2001:db8:a::1/64]}
routes:
  - {prefix: $BEYOND, via: 2001:db8:a::2}
YAML
start node
check "the file's route is used" uses 2001:db8:a::2

: >"$DIR/ping"
on ce1 ping -n -i 0.002 -w 120 $BEYOND >"$DIR/ping" &
eventually replies_over 0
check "a port and a covering route are added" apply "set:
  ports: {to-b: {device: to-b, addresses: [2001:db8:b::1/64]}}
  routes: [{prefix: 2001:db8:f::/48, via: 2001:db8:b::2}]"
check "the route moves to next hops that are yet to be resolved" move_under_traffic
check "no packet is lost" prints 0 missing_replies

ip -n a link set west down
check "a link fails, and the covering route takes over" uses 2001:db8:b::2
check "show says why" mentions 'the link of port .to-a. is down' ask node show routes
ip -n a link set west up
route a ::/0 2001:db8:a::1
check "the route comes back with its link" uses 2001:db8:a::6

ip -n a address del 2001:db8:a::6/64 dev west
check "a next hop falls silent, and the covering route takes over" uses 2001:db8:b::2
check "deleting the applied route brings the file's back" apply "delete: {routes: [{prefix: $BEYOND}]}"
check "which is used" uses 2001:db8:a::2
check "neighbours are cleared" ask node clear neighbors
check "and found again" reaches ce1 $BEYOND

check "a port's MAC address changes" apply "set: {ports: {west: {device: west, addresses: [fd10::1/64], mac: 02:00:00:00:00:77}}}"
check "and its host is told before its own entry runs out" pings ce1 $BEYOND -i 0.2 -w 2
