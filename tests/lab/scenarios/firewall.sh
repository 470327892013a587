# shellcheck shell=bash
# A stateful firewall between the PEs sees replies as replies only with `source: sid`.
. tests/lab/topology.sh

blocked() {
    fails pings ce1 "$1" && mentions 'packets [1-9]' on linux nft reset counter ip6 firewall refused
}

tunnel_source=node
short_network
check "no firewall: the VPN works from node addresses" reaches ce1 $CE2_V4 $CE2_V6

on linux nft -f - <<'NFT'
table ip6 firewall {
    counter refused {}
    chain forward {
        type filter hook forward priority filter; policy drop
        iifname west accept
        ct state established accept
        counter name refused
    }
}
NFT
check "from node addresses: IPv4 replies are blocked" blocked $CE2_V4
check "from node addresses: IPv6 replies are blocked" blocked $CE2_V6

tunnel_source=sid
configure_edges
reload pe1 pe2
check "source: sid: IPv4 passes" transfers ce1 ce2 $CE2_V4
check "source: sid: IPv6 passes" transfers ce1 ce2 $CE2_V6
