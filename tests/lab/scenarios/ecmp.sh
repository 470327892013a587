# shellcheck shell=bash
# A member of an ECMP route is taken out while it cannot forward.
#
#              .- A
# CE1 - node -<          A and B are Linux routers
#              '- B
. tests/lab/lib.sh

readonly A=2001:db8:a::2 B=2001:db8:b::2 BEYOND=2001:db8:f::1

flows_use() { eventually prints "$*" answerers ce1 $BEYOND 2; }

# traced_drop ADDRESS: while CE1 pings it.
traced_drop() {
    local tracer
    ask node trace --drops --address "$1" --count 1 &
    tracer=$!
    for _ in {1..10}; do ! kill -0 $tracer 2>/dev/null || on ce1 ping -c 1 -W 1 "$1" >/dev/null; done
    wait $tracer
}

hosts ce1
nodes node
routers a b
cable ce1:eth0 node:west
address ce1:eth0 fd10::2/64
route ce1 ::/0 fd10::1
for member in a b; do
    cable node:to-$member $member:west
    address $member:west 2001:db8:$member::2/64
    route $member ::/0 2001:db8:$member::1
done

# A is a static neighbour, so only the link's state can take it out.
ip -n a link set west address 02:00:00:00:00:0a
configure node <<YAML
node: {address: 2001:db8::1}
ports:
  west: {device: west, addresses: [fd10::1/64]}
  to-a: {device: to-a, addresses: [2001:db8:a::1/64], neighbors: [{address: $A, mac: 02:00:00:00:00:0a}]}
  to-b: {device: to-b, addresses: [2001:db8:b::1/64]}
routes:
  - {prefix: $BEYOND, via: [$A, $B]}
YAML
RUST_LOG=info start node
check "flows use both members" flows_use $A $B

ip -n a link set west down
check "a member whose link is down is taken out" flows_use $B
ip -n a link set west up
address a:west $A/64
route a ::/0 2001:db8:a::1
check "it is put back with its link" flows_use $A $B

on b sysctl -qw net.ipv6.conf.west.disable_ipv6=1
check "a member that stops answering ND is taken out" flows_use $A
check "  and the log says so" grep "next hop $B does not answer" "$DIR/node.log"
check "a trace of drops has a packet that waited for it in vain" mentions 'waits for the MAC.*no-neighbor' traced_drop $B
on b sysctl -qw net.ipv6.conf.west.disable_ipv6=0
address b:west $B/64
route b ::/0 2001:db8:b::1
check "it is put back when it answers" flows_use $A $B
