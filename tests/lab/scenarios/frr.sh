# shellcheck shell=bash
# Stock FRR drives two nodes by FPM: IS-IS with BFD, and BGP between loopbacks.
. tests/lab/routed.sh

# configuration NUMBER OTHER
configuration() {
    cat <<CONF
fpm address 127.0.0.1 port 2620
interface lo
 ipv6 address 2001:db8::$1/128
 ipv6 router isis 1
 isis passive
$(for port in core1 core2; do
        printf '%s\n' "interface $port" ' ipv6 router isis 1' ' isis network point-to-point' ' isis hello-interval 1' ' isis bfd'
    done)
router isis 1
 is-type level-2-only
 net 49.0001.0000.0000.000$1.00
 lsp-gen-interval 1
 spf-interval 1
 redistribute ipv6 kernel level-2
router bgp 65000
 bgp router-id 192.0.2.$1
 neighbor 2001:db8::$2 remote-as 65000
 neighbor 2001:db8::$2 update-source 2001:db8::$1
 neighbor 2001:db8::$2 capability extended-nexthop
 neighbor 2001:db8::$2 timers connect 1
 address-family ipv4 unicast
  network 10.$1.0.0/24
 address-family ipv6 unicast
  network fd0$1::/64
  neighbor 2001:db8::$2 activate
CONF
}

adjacencies() { vty one 'show isis neighbor' | grep -c ' Up '; }
bfd_sessions() { vty one 'show bfd peers json' | jq '[.[] | select(.status == "up")] | length'; }
bfd_failures() { vty one 'show bfd peers counters json' | jq '[.[]."session-down"] | add'; }

# From the other node's side, so that it comes in on the ports of BFD and IS-IS.
survives_a_flood() {
    local before port flooders=()
    before=$(bfd_failures)
    for port in 9 3784; do
        on b timeout 4 socat -u -b 64 /dev/zero "UDP6-SENDTO:[2001:db8::1]:$port" &
        flooders+=($!)
    done
    wait "${flooders[@]}"
    counted drops.linux-over-rate one && prints "$before" bfd_failures && prints 2 adjacencies
}

routed_network fpm
frr one isisd bfdd bgpd < <(configuration 1 2)
frr two isisd bfdd bgpd < <(configuration 2 1)

check "IS-IS comes up through the twins, also on a VLAN" eventually prints 2 adjacencies
check "so does BFD" eventually prints 2 bfd_sessions
check "and BGP" eventually mentions Established vty one 'show bgp neighbors'
check "hosts ping over the learned routes, IPv4 by IPv6 next hops" reaches a $B4 $B6
check "show says where they are from" prints linux origin one $B4
check "both links are used" eventually prints 2 next_hops one $B6
check "a loopback that FRR has added answers, once" mentions ' 3 received, 0%' pings b 2001:db8::1 -c 3 -i 0.1
check "the file's SID is announced, and answers from afar" reaches b 5f00:0:1::e
check "nothing is refused" prints '[]' linux one .refused
check "a flood at the node's address leaves BFD and IS-IS up" survives_a_flood

ip -n two link set eth1 down
check "a link fails, and its twin goes down" eventually prints 1 adjacencies
check "traffic goes on" reaches a $B4 $B6
ip -n two link set eth1 up
check "the link comes back" eventually prints 2 next_hops one $B6

index=$(on one cat /sys/class/net/core1/ifindex)
crash one
check "a killed node's SIDs leave Linux's table" eventually prints '' ip -n one -6 route show 5f00:0:1::e
start one
check "its twins keep their numbers" prints "$index" on one cat /sys/class/net/core1/ifindex
check "and its tables come back by themselves" reaches a $B4 $B6

# FRR 10.3 shuts its BFD sessions when zebra dies, and the neighbour then rightly withdraws its routes.
for name in one two; do
    sed -i 's/^ isis bfd/ no&/' "$DIR/$name.conf"
    configure_frr $name
done
eventually prints 0 bfd_sessions
eventually prints 2 adjacencies
# That can flap an adjacency, which takes an LSP and an SPF to pass.
sleep 3
eventually prints 2 next_hops one $B6
eventually prints 2 next_hops two fd01::2
check "no packet is lost while zebra is killed and restarted" without_loss a $B6 zebra_comes_back one
