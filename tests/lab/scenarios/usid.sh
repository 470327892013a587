# shellcheck shell=bash
# The network of conf/usid: a relay in the middle of a container, and an operator's probes through it.
. tests/lab/topology.sh

traced() { ask pe1 traceroute -q 1 -w 1 -m 8 "$@"; }
refusal() { ask pe1 ping "$@" -c 1 || true; }

edges
nodes t1 r2
cable pe1:east t1:west
cable t1:east r2:west
cable r2:east pe2:west 1400
for name in pe1 t1 r2 pe2; do configure $name <conf/usid/$name.yaml; done
start pe1 t1 r2 pe2

check "the VPN carries IPv4 and IPv6" reaches ce1 $CE2_V4 $CE2_V6
for ce2 in $CE2_V4 $CE2_V6; do
    check "TCP to $ce2 crosses the small link" transfers ce1 ce2 "$ce2"
    check "  and CE1 has learned its MTU" mentions " mtu 1320 " ip -n ce1 route get "$ce2"
done
check "since T1 has relayed" counted events.relayed t1
check "ping along the container" eventually ask pe1 ping 5f00:0:6:e000:: --policy far-site -c 1
check "a large ping goes in pieces, both ways" eventually ask pe1 ping $CE2_V4 --vrf red --size 2000 -c 1
check "  over IPv6 too" eventually ask pe1 ping $CE2_V6 --vrf red --size 2000 -c 1
check "with DF, it learns the MTU" mentions 'MTU=1320' refusal $CE2_V4 --vrf red --size 1350 --df
check "traceroute from a VRF names the router in the tunnel" mentions "node 2001:db8::4.* $CE2_V4" traced $CE2_V4 --vrf red
check "and so does one along the policy" mentions 'node 2001:db8::4.* 5f00:0:6:e000::' traced 5f00:0:6:e000:: --policy far-site
