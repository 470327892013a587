# shellcheck shell=bash
# Ports on Linux interfaces, with Linux's default settings at both ends.
. tests/lab/line.sh

readonly TAGS='88a8 a064 8100 0007'

echoes_udp() {
    on b timeout "$PATIENCE" socat UDP4-RECVFROM:7,fork PIPE &
    eventually prints hello udp_echo
}

udp_echo() { on a socat -t 1 - UDP4:10.2.0.2:7 <<<hello; }

vxlan() { # HOST OWN OTHER
    ip -n "$1" link add vx type vxlan id 1 dstport 4789 remote "10.$3.0.2" udpcsum
    ip -n "$1" link set vx up
    address "$1:vx" "10.9.0.$2/24"
}

# shellcheck disable=SC2016 # awk expands it
linux_has_received() { on node awk '/^Ip: [0-9]/ { n += $4 } /^Ip6InReceives/ { n += $2 } END { print n }' /proc/net/snmp{,6}; }
linux_is_deaf() {
    local before
    before=$(linux_has_received)
    pings a 10.2.0.2 && pings a fd02::2 && prints "$before" linux_has_received
}

second_node() { on node "$SRV6_RELAY" run "$DIR/node.yaml" --for 0 --socket "$DIR/second.sock" 2>&1; }
ping_whole() { on a ping -n -c 1 -W 1 -M 'do' -s 1472 10.2.0.2; }

line
hosts c d
cable c:eth0 node:in
cable d:eth0 node:out
on node sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1
configure_line "  in: {device: 'net_af_packet0,iface=in', bridge: lan}
  out: {device: out, bridge: lan}
bridges: {lan: {}}"
start node

check "ping passes" reaches a 10.2.0.2 fd02::2
check "TCP passes over IPv4" transfers a b 10.2.0.2
check "and over IPv6" transfers b a fd01::2
check "UDP passes" echoes_udp
vxlan a 1 2
vxlan b 2 1
check "TCP passes inside the hosts' own tunnel" transfers a b 10.9.0.2
check "IPv4 fragments pass" pings a 10.2.0.2 -M dont -s 8000
check "nothing was too long" prints 0 counter node drops.frame-too-long
check "an 802.1ad frame keeps its tags" sees d:eth0 "vlan 100 and vlan 7" inject c:eth0 020000000002 020000000001 "$TAGS" 88b5 0102
check "a capture on the port shows what the node sends" sees node:east "outbound and icmp" pings a 10.2.0.2
check "the host's kernel gets none of it" linux_is_deaf
check "and sends nothing there" fails on node ping -nq -c 1 -W 0.2 ff02::1%west
check "a second node is refused" mentions 'another node has west' second_node

ip -n node link set east mtu 1400
check "the port follows its interface's MTU" eventually mentions 'mtu ?= ?1400' ping_whole
ip -n node link set east mtu 1500 address 02:00:00:00:00:e2
check "and its MAC address" eventually mentions 02:00:00:00:00:e2 ip -n b neighbour show 10.2.0.1

ip -n node link del east
check "show says that an interface has gone" eventually mentions 'was removed.*no such interface' port node east reason
check "which holds up no change" ask node apply - <<<'set: {vrfs: {red: {}}}'
plug b 2 node:east
check "one that is made again is used again" reaches a 10.2.0.2 fd02::2

crash node
check "Linux has the interfaces back, even after SIGKILL" eventually prints '' on node nft list tables
address node:west 10.7.0.1/24
start node
check "one that Linux uses is left to it, with the remedy" mentions 'sysctl net.ipv6.conf.west.disable_ipv6=1' cat "$DIR/node.log"
