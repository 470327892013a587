# shellcheck shell=bash
# A VPN across four routers, each of them Linux's seg6 or ours. Traffic both ways visits a SID on each.
#
#   CE1 - R1 - R2 - R3 - R4 - CE4
#
# Router N has the locators 5f00:0:N::/48 and, for CSIDs, fc00:0:N::/48. It is 2001:db8:MN::N on its
# link to router M. CE N is 10.0.N.2 and fd00:N::2.
. tests/lab/lib.sh

# Idle nodes wake every millisecond, and three of them would leave the emulator no time for anything else.
echo 20000000 >/proc/$$/timerslack_ns

readonly CORE_MTU=1700
readonly PING_BYTES=$((40 + 8 + 56))

# choose_list LIST ROUTER ROUTER EGRESS: sets it in each stack's words, and the bytes that it adds
# to a packet as the egress sees it.
choose_list() {
    local plain="5f00:0:$2::1,5f00:0:$3::1,5f00:0:$4::d46"
    service=5f00:0:$4::d46
    case $1 in
    full)
        linux="encap segs $plain" ours="segments: [$plain]" overhead=$((40 + 8 + 3 * 16))
        ;;
    reduced)
        linux="encap.red segs $plain" ours="segments: [$plain], reduced: true" overhead=$((40 + 8 + 2 * 16))
        ;;
    PSP)
        plain="5f00:0:$2::1,5f00:0:$3::2,$service"
        linux="encap segs $plain" ours="segments: [$plain]" overhead=40
        ;;
    NEXT-CSID)
        service=fc00:0:$4:d46::
        linux="encap.red segs fc00:0:$2:$3:$4:d46::" overhead=40
        ours="segments: ['fc00:0:$2::', 'fc00:0:$3::', '$service'], compress: next-csid, reduced: true"
        ;;
    'NEXT-CSID in an SRH')
        linux="encap segs fc00:0:$2:$3::,$service" overhead=$((40 + 8 + 2 * 16))
        ours="segments: ['fc00:0:$2::', 'fc00:0:$3::', $service], compress: next-csid"
        ;;
    esac
}

is_edge() { (($1 == 1 || $1 == 4)); }
is_ours() { [[ ${stacks[$1]} == ours ]]; }

# links N: a line for each: its port, our address, and the neighbour's.
links() {
    (($1 == 1)) || echo "west 2001:db8:$(($1 - 1))$1::$1 2001:db8:$(($1 - 1))$1::$(($1 - 1))"
    (($1 == 4)) || echo "east 2001:db8:$1$(($1 + 1))::$1 2001:db8:$1$(($1 + 1))::$(($1 + 1))"
}

# locators N: a line for each of the other routers': the prefix, and the next hop from router N.
locators() {
    local m via
    for m in 1 2 3 4; do
        ((m != $1)) || continue
        via=2001:db8:$1$(($1 + 1))::$(($1 + 1))
        ((m > $1)) || via=2001:db8:$(($1 - 1))$1::$(($1 - 1))
        printf '%s\n' "5f00:0:$m::/48 $via" "fc00:0:$m::/48 $via"
    done
}

set_up_linux() {
    local n=$1 port address prefix via
    on "r$n" sysctl -qw net.ipv4.ip_forward=1 net.vrf.strict_mode=1
    {
        while read -r port address _; do echo "address add $address/64 dev $port"; done < <(links "$n")
        while read -r prefix via; do echo "route add $prefix via $via"; done < <(locators "$n")
        if is_edge "$n"; then
            cat <<IP
sr tunsrc set 5f00:0:$n::d46
link add red up type vrf table 10
link set dev site master red
address add 10.0.$n.1/24 dev site
address add fd00:$n::1/64 dev site
route add 5f00:0:$n::d46 encap seg6local action End.DT46 vrftable 10 count dev red
route add fc00:0:$n:d46:: encap seg6local action End.DT46 vrftable 10 count dev red
IP
        else
            cat <<IP
route add 5f00:0:$n::1 encap seg6local action End dev east
route add 5f00:0:$n::2 encap seg6local action End flavors psp dev east
route add fc00:0:$n::/48 encap seg6local action End flavors next-csid lblen 32 nflen 16 dev east
IP
        fi
    } | ip -n "r$n" -batch -
}

# configure_ours N: an edge steers into the chosen list.
configure_ours() {
    local n=$1 far=$((5 - $1)) port address prefix via
    {
        echo "node: {address: 2001:db8::$n}"
        echo ports:
        while read -r port address _; do
            echo "  $port: {device: $port, mtu: $CORE_MTU, addresses: [$address/64]}"
        done < <(links "$n")
        ! is_edge "$n" || echo "  site: {device: site, vrf: red, addresses: [10.0.$n.1/24, fd00:$n::1/64]}"
        echo routes:
        while read -r prefix via; do echo "  - {prefix: $prefix, via: $via}"; done < <(locators "$n")
        if is_edge "$n"; then
            cat <<YAML
  - {prefix: 10.0.$far.0/24, vrf: red, policy: far-site}
  - {prefix: fd00:$far::/64, vrf: red, policy: far-site}
policies:
  far-site: {$ours}
sids:
  - {sid: 5f00:0:$n::d46, behavior: End.DT46, vrf: red}
  - {sid: 'fc00:0:$n:d46::', behavior: uDT46, vrf: red}
YAML
        else
            cat <<YAML
sids:
  - {sid: 5f00:0:$n::1, behavior: End}
  - {sid: 5f00:0:$n::2, behavior: End, flavors: [psp]}
  - {sid: fc00:0:$n::/48, behavior: uN}
YAML
        fi
    } | configure "r$n"
}

# steer LIST HEADEND ROUTER ROUTER EGRESS
steer() {
    local port
    choose_list "$1" "${@:3}"
    if is_ours "$2"; then
        configure_ours "$2"
        reload "r$2"
    else
        read -r port _ < <(links "$2")
        ip -n "r$2" -batch - <<IP
route replace 10.0.$5.0/24 vrf red encap seg6 mode $linux dev $port
route replace fd00:$5::/64 vrf red encap seg6 mode $linux dev $port
IP
    fi
}

# network STACK STACK STACK STACK: each is `linux` or `ours`.
network() {
    local n running=()
    stacks=('' "$@")
    hosts ce1 ce4
    for n in 1 2 3 4; do
        if is_ours $n; then nodes r$n; else routers r$n; fi
        ((n == 1)) || cable r$((n - 1)):east r$n:west $CORE_MTU
    done
    for n in 1 4; do
        cable ce$n:lan r$n:site
        address ce$n:lan 10.0.$n.2/24 fd00:$n::2/64
        route ce$n 0.0.0.0/0 10.0.$n.1
        route ce$n ::/0 fd00:$n::1
    done
    for n in 1 2 3 4; do
        if is_ours $n; then
            choose_list full 2 3 $((5 - n))
            configure_ours $n
            running+=("r$n")
        else
            set_up_linux $n
        fi
    done
    start "${running[@]}"
}

# served N: the bytes that have come to the chosen list's last SID.
served() {
    if is_ours "$1"; then
        counter "r$1" "sids.$service.bytes"
    else
        ip -n "r$1" -6 -statistics route show "$service" | grep -oP 'bytes \K\d+'
    fi
}

# carries LIST HEADEND ROUTER ROUTER EGRESS: a ping that passed would not show which list it took.
carries() {
    local before
    choose_list "$1" "${@:3}"
    before=$(served "$5") && pings "ce$2" "fd00:$5::2" &&
        prints $((PING_BYTES + overhead)) echo $(($(served "$5") - before))
}

carries_both_ways() { carries "$1" 1 2 3 4 && carries "$1" 4 3 2 1; }
pings_both_ways() { reaches ce1 10.0.4.2 fd00:4::2 && reaches ce4 10.0.1.2 fd00:1::2; }
transfers_both_ways() { transfers ce1 ce4 fd00:4::2 && transfers ce4 ce1 10.0.1.2; }

check_lists() {
    local list
    for list in full reduced PSP NEXT-CSID 'NEXT-CSID in an SRH'; do
        steer "$list" 1 2 3 4
        steer "$list" 4 3 2 1
        check "$list: IPv4 and IPv6 ping both ways" pings_both_ways
        check "$list: each egress gets headers of that size" eventually carries_both_ways "$list"
        check "$list: TCP both ways" transfers_both_ways
    done
}
