# shellcheck shell=bash
# The network of conf/frr, with stock FRR on every router. PE1 and the relays are ours.
#
#                 .- R1 -.
#   CE1 - PE1 ---<        >--- P - PE2 - CE2        the link from P to PE2 is small
#                 '- R2 -'
PATIENCE=400
. tests/lab/routing.sh

readonly CE2_V4=203.0.113.2 CE2_V6=fd20::2 RELAY=fcbb:bbbb:3:b6:: CORE_MTU=1900 SMALL_MTU=1600

second() { sed 's/bbbb:31:/bbbb:32:/; s/0031/0032/; s/b6:1000:/b6:2000:/' "$1"; }
relays() { ask pe1 show routes $RELAY --json | jq -r '.[0].ports | join(" ")'; }
relayed() { echo $(($(counter r1 events.relayed) + $(counter r2 events.relayed))); }
learned_sids() { ask pe1 show sids --json | jq -r '[.[] | select(.origin == "linux").behavior] | unique | join(" ")'; }

# kernel_count NAME COUNTER
kernel_count() { on "$1" nstat -asz "$2" | awk 'NR == 2 { print $2 }'; }
unaccounted() {
    echo $(($(kernel_count ce1 IcmpOutEchos) - $(kernel_count ce1 IcmpInEchoReps) - $(kernel_count pe2 IpExtInNoRoutes)))
}

# lost_only_at_pe2 COMMAND...: when its zebra is back, PE1's bgpd withdraws its routes for a moment, and
# PE2 then has none for the replies.
lost_only_at_pe2() {
    local before
    before=$(unaccounted)
    without_loss ce1 $CE2_V4 "$@" || true
    replies_over 10 && eventually prints "$before" unaccounted
}

hosts ce1 pe1 r1 r2 ce2
routers p pe2
for name in p pe2; do
    on $name sysctl -qw net.ipv4.ip_forward=1 net.vrf.strict_mode=1 net.ipv6.conf.{all,default}.seg6_enabled=1
    ip -n $name link add sr0 up type dummy
done
ip -n pe2 link add red up type vrf table 100
cable ce1:eth0 pe1:eth0
for n in 1 2; do
    cable pe1:eth$n r$n:eth1 $CORE_MTU
    cable r$n:eth2 p:core$n $CORE_MTU
done
cable p:core3 pe2:core1 $SMALL_MTU
cable pe2:ce ce2:eth0
ip -n pe2 link set ce master red
address ce1:eth0 198.51.100.2/24 fd10::2/64
route ce1 ::/0 fd10::1
address pe2:ce 203.0.113.1/24 fd20::1/64
address ce2:eth0 $CE2_V4/24 $CE2_V6/64
route ce2 0.0.0.0/0 203.0.113.1
route ce2 ::/0 fd20::1

configure pe1 <conf/frr/pe1.yaml
configure r1 <conf/frr/relay.yaml
configure r2 < <(second conf/frr/relay.yaml)
start pe1 r1 r2
frr pe1 isisd bgpd <conf/frr/pe1.conf
frr r1 isisd bfdd <conf/frr/relay.conf
frr r2 isisd bfdd < <(second conf/frr/relay.conf)
frr p isisd bfdd <conf/frr/p.conf
frr pe2 isisd bfdd bgpd <conf/frr/pe2.conf
frr ce1 bgpd <conf/frr/ce1.conf

check "both relays are announced" eventually prints 'core1 core2' relays
check "the VPN carries IPv4 and IPv6" reaches ce1 $CE2_V4 $CE2_V6
check "and the route that CE1 has told by BGP" reaches ce2 10.1.1.1
check "PE1 has learned its SIDs" eventually prints 'End End.DT46 End.X' learned_sids
check "and refused nothing" prints '[]' linux pe1 .refused
check "the VRF's address answers from the far site" reaches ce2 198.51.100.1 fd10::1
check "TCP crosses the small link inside the relay's tunnel, over IPv4" transfers ce1 ce2 $CE2_V4
check "and over IPv6" transfers ce1 ce2 $CE2_V6
check "since a relay has passed the errors on" mentions '^[1-9]' relayed
check "traceroute names the routers in there" eventually mentions 'fcbb:bbbb:3[12]::1 fcbb:bbbb:4::1' hops ce1 $CE2_V6 -w 5
check "no packet is lost while zebra is killed and restarted" without_loss ce1 $CE2_V4 zebra_restarts pe1
check "nor does the node lose one while the new zebra sends its routes" lost_only_at_pe2 zebra_connects pe1
check "  and the rest is swept" prints '[true,null]' linux pe1 '[.connected, .sweep_in]'
check "  and traffic goes on" reaches ce1 $CE2_V4 $CE2_V6

ip -n p link set core1 down
check "a core link fails, and traffic goes on" eventually pings ce1 $CE2_V4 -c 5 -w 10
check "  and TCP" transfers ce1 ce2 $CE2_V6
ip -n p link set core1 up

for n in 1 2; do
    eventually prints 'core1 core2' relays
    crash r$n
    check "relay $n is killed, and the other takes over" eventually prints core$((3 - n)) relays
    check "  with the traffic" reaches ce1 $CE2_V4 $CE2_V6
    ip -n ce1 route flush cache
    check "  and the errors" transfers ce1 ce2 $CE2_V4
    start r$n
done
