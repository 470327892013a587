# shellcheck shell=bash
# An operator's ping and trace, on a running node.
. tests/lab/topology.sh

# ping_along POLICY SID: R1's End SID counts it, so it did not just follow the routes.
ping_along() {
    local before
    before=$(counter r1 sids.5f00:0:2::1.packets) &&
        ask pe1 ping "$2" --policy "$1" -c 1 &&
        (($(counter r1 sids.5f00:0:2::1.packets) > before))
}

draft_network
check "ping in a VRF: a local host" eventually ask pe1 ping 198.51.100.2 --vrf red -c 1
check "ping in a VRF: IPv4 across the VPN" eventually ask pe1 ping $CE2_V4 --vrf red -c 1
check "ping in a VRF: IPv6 across the VPN" eventually ask pe1 ping $CE2_V6 --vrf red -c 1
check "ping to a SID along a policy" eventually ping_along far-site 5f00:0:6::d46
check "ping to an absent host fails" fails ask pe1 ping 203.0.113.99 --vrf red -c 1

on ce1 ping -nq -i 0.1 -c 600 fd99::1 >/dev/null &
check "trace shows why a packet is dropped" \
    mentions 'fd99::1.*no-route' ask pe1 trace --drops --address fd99::/64 --count 1 --for 20
