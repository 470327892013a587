# shellcheck shell=bash
# BIRD and `ip` drive two nodes through the kernel's tables: OSPF with BFD, and BGP between loopbacks.
. tests/lab/routed.sh

# router NAME NUMBER OTHER
router() {
    address "$1:lo" "2001:db8::$2/128"
    bird "$1" <<CONF
router id 192.0.2.$2;
protocol device {}
protocol direct { ipv4; ipv6; interface "lan", "lo"; }
protocol kernel { ipv4 { export where source = RTS_BGP; }; merge paths; }
protocol kernel { ipv6 { import all; export where source != RTS_DEVICE; }; learn; merge paths; }
protocol bfd {}
protocol ospf v3 {
    ipv6 { export where net.len = 128; };
    area 0 { interface "core*" { type ptp; hello 1; bfd; }; };
}
protocol bgp {
    local 2001:db8::$2 as 65000;
    neighbor 2001:db8::$3 as 65000;
    connect delay time 1;
    connect retry time 1;
    ipv4 { import all; export where source = RTS_DEVICE; extended next hop; next hop self; igp table master6; };
    ipv6 { import all; export where ifname = "lan"; };
}
CONF
}

count() { birdc one show "${@:2}" | grep -c "$1"; }
apply() { ask one apply - <<<"$1"; }
via() { ask one show routes "$1" --json | jq -c '.[] | [.via, .weights]'; }
twin_addresses() { ip -n one -json address show dev "$1" scope global | jq -r '[.[].addr_info[].local // empty] | join(" ")'; }

routed_network kernel
router one 1 2
router two 2 1

check "OSPF comes up through the twins" eventually prints 2 count Full ospf neighbors
check "so does BFD" eventually prints 2 count ' Up ' bfd sessions
check "and BGP" eventually prints 1 count Established protocols
check "hosts ping over the learned routes" reaches a $B4 $B6
check "the file's SID is announced" reaches b 5f00:0:1::e
ip -n two link set eth1 down
check "a link fails" eventually prints 1 next_hops one $B6
check "and traffic goes on" reaches a $B4 $B6
stop one
start one
check "a restarted node gets its tables back" reaches a $B4 $B6

ip -n one route add fd09::/64 via fd01::7 metric 5
ip -n one route add fd09::/64 via fd01::8 metric 6
ip -n one route append fd09::/64 via fd01::9 metric 5
check "a route from ip has its next hops" eventually prints '[["fd01::7","fd01::9"],null]' via fd09::1
ip -n one route del fd09::/64 via fd01::7 metric 5
check "one of them goes" eventually prints '[["fd01::9"],null]' via fd09::1
ip -n one route del fd09::/64 metric 5
check "the next metric takes over" eventually prints '[["fd01::8"],null]' via fd09::1
ip -n one nexthop add id 1 via 10.1.0.7 dev lan
ip -n one nexthop add id 2 via 10.1.0.8 dev lan
ip -n one nexthop add id 3 group 1,30/2,10
ip -n one route add 10.9.0.0/16 nhid 3
check "a group has its weights" eventually prints '[["10.1.0.7","10.1.0.8"],[3,1]]' via 10.9.0.1
ip -n one nexthop del id 3
check "a route that the kernel drops in silence goes too" eventually prints '' via 10.9.0.1

address one:lan 10.5.0.1/24
address a:eth0 10.5.0.2/24
check "an address that is added to a twin becomes the port's" reaches a 10.5.0.1
check "a port's address changes" apply 'set: {ports: {lan: {device: eth0, addresses: [fd01::1/64, 10.6.0.1/24]}}}'
check "and its twin's with it, but for the one from Linux" eventually prints '10.5.0.1 10.6.0.1 fd01::1' twin_addresses lan
ip -n one link del lan
check "a twin that is deleted is made again" eventually prints '10.6.0.1 fd01::1' twin_addresses lan

sed -i /^linux/d "$DIR/one.yaml"
reload one
check "without the section, nothing learned stays" eventually prints '' origin one $B6
check "and no twin" eventually fails ip -n one link show core1
