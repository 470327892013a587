# shellcheck shell=bash
# Every frame is accounted for, under overload, link flaps and MTU changes. The hosts say nothing
# unasked and B answers nothing, so that their own counts can be compared with the node's.
. tests/lab/lib.sh

readonly WEST=02:00:00:00:00:01 B=02:00:00:00:00:0b
flaps=0

frames() { ip -n "$1" -json -stats link show dev eth0 | jq ".[0].stats64.$2.packets"; }
at_b() { on b nft -j list counter netdev lab "$1" | jq '.nftables[1].counter.packets'; }
flood() { head -c $((1400 * $1)) /dev/zero | on a socat -u -b 1400 - UDP4-SENDTO:10.2.0.2:9; }

# left COUNT PATH: all that is counted as sent has arrived. Of the burst in which a link
# fails, Linux does not say what has left, and so that counts as dropped.
left() {
    local sent
    sent=$(jq "$2" "$DIR/counts") && echo "$2: $sent, and $1 arrived" && ((sent <= $1 && $1 <= sent + 64 * flaps))
}

adds_up() {
    ask node show counters --json >"$DIR/counts" &&
        prints "$(frames a tx)" jq '.ports.west | .rx + .missed' "$DIR/counts" &&
        left "$(frames b rx)" .ports.east.tx && left "$(at_b tagged)" .ports.vlan.tx &&
        left "$(at_b udp4)" '.ports.west.rx - (.drops | add // 0)'
}

# during COMMAND...: it is repeated until a flood has ended.
during() {
    local flooder
    flood 200000 &
    flooder=$!
    while kill -0 $flooder 2>/dev/null; do "$@"; done
    wait $flooder
}

flap() { ((++flaps)) && ip -n b link set eth0 down && sleep 0.03 && ip -n b link set eth0 up && sleep 0.03; }
squeeze() { ip -n node link set east mtu 1300 && sleep 0.15 && ip -n node link set east mtu 1500 && sleep 0.15; }

hosts a b
nodes node
for host in a b node; do on $host sysctl -qw net.ipv6.conf.default.disable_ipv6=1; done
cable a:eth0 node:west
cable b:eth0 node:east
address a:eth0 10.1.0.2/24
route a 0.0.0.0/0 10.1.0.1
ip -n a neighbour add 10.1.0.1 lladdr $WEST dev eth0
on b nft "add table netdev lab; add counter netdev lab udp4; add counter netdev lab tagged
    add chain netdev lab in { type filter hook ingress device eth0 priority 0; policy drop; }
    add rule netdev lab in vlan id 7 counter name tagged
    add rule netdev lab in udp dport 9 counter name udp4"
configure node <<YAML
node: {address: 2001:db8::1}
icmp: {rate: 0}
ports:
  west: {device: west, mac: $WEST, addresses: [10.1.0.1/24]}
  east: {device: east}
  vlan: {parent: east, vlan: 7, addresses: [10.2.0.1/24], neighbors: [{address: 10.2.0.2, mac: $B}]}
YAML
start node

flood 1000
check "at rest" eventually adds_up

kill -STOP "${pids[node]}"
flood 10000
kill -CONT "${pids[node]}"
check "with a worker that is too slow" eventually adds_up
check "  which has missed frames" counted ports.west.missed node

on node tc qdisc add dev east root tbf rate 10mbit burst 10k limit 10k
flood 20000
check "with a link that is too slow" eventually adds_up
check "  which has refused frames" counted drops.tx-queue-full node
on node tc qdisc del dev east root

during squeeze
check "while the MTU changes" eventually adds_up
check "  which has refused frames" counted drops.packet-too-big node

during flap
check "while the link flaps" eventually adds_up
check "  which has dropped frames" counted drops.link-down node
