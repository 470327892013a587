# shellcheck shell=bash
# Traceroute from a customer lists every hop, by the relay and by tunnelled errors.
. tests/lab/topology.sh

core='2001:db8::2 2001:db8::3 2001:db8::4 2001:db8:47::7 2001:db8::5'
path6="fd10::1 $core fd20::1 $CE2_V6"
path4="198.51.100.1 192.0.0.8 192.0.0.8 192.0.0.8 192.0.0.8 192.0.0.8 203.0.113.1 $CE2_V4"

named_nodes() {
    on ce1 timeout "$PATIENCE" "$SRV6_RELAY" traceroute $CE2_V4 -m 10 -q 1 -w 1 |
        grep -oP '192\.0\.0\.8.*node \K[0-9a-f:]+' | paste -sd ' '
}

check_paths() {
    check "$1: IPv6 lists every hop" eventually prints "$path6" hops ce1 $CE2_V6
    check "$1: IPv4 lists every hop" eventually prints "$path4" hops ce1 $CE2_V4
    check "$1: srv6-relay traceroute names the nodes behind 192.0.0.8" eventually prints "$core" named_nodes
}

draft_network
check_paths relayed
check "relayed: the errors went through T1's relay" counted events.relayed t1

icmp='{tunnel: {blocks: [5f00::/16]}}'
configure_core
reload r1 t1 r2 r3
check_paths tunnelled
check "tunnelled: the errors went on to the egress" counted events.error-tunnelled r1 t1 r2 r3

messages=packet-too-big
configure_core
reload t1
check "tunnelled: only the Linux router needs the relay" \
    eventually prints "${path6/2001:db8:47::7/*}" hops ce1 $CE2_V6
