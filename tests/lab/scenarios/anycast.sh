# shellcheck shell=bash
# Two nodes serve one relay SID behind Linux ECMP, each with its own return prefix.
#
#                  .- T1a -.
# CE1 - PE1 - R1 -<         >- R2 - R3 - PE2 - CE2      R1 and R2 are Linux routers
#                  '- T1b -'
. tests/lab/topology.sh

# add_t1 LETTER
add_t1() {
    local name=t1$1 west=2001:db8:23$1 east=2001:db8:34$1 returns=5f00:0:3:b6:${1}000::/68
    nodes "$name"
    cable "r1:$name" "$name:west" $CORE_MTU
    cable "$name:east" "r2:$name" $CORE_MTU
    address "r1:$name" "$west::2/64"
    address "r2:$name" "$east::4/64"
    route r2 "$returns" "$east::3"
    configure "$name" <<YAML
node: {address: 2001:db8::3$1}
ports:
  west: {device: west, mtu: $CORE_MTU, addresses: [$west::3/64]}
  east: {device: east, mtu: $CORE_MTU, addresses: [$east::3/64]}
routes:
  - {prefix: ::/0, via: $west::2}
  - {prefix: 5f00:0:5::/48, via: $east::4}
policies:
  core: {segments: [5f00:0:5::1], hop_limit: uniform}
sids:
  - sid: 5f00:0:3:b6::/64
    behavior: End.B6.Encaps.Relay
    policy: core
    relay: {return_prefix: $returns, node_id: true}
YAML
}

edges
routers r1 r2
nodes r3
cable pe1:east r1:west $CORE_MTU
cable r2:east r3:west "$small_mtu"
cable r3:east pe2:west $CORE_MTU
address r1:west 2001:db8:12::2/64
address r2:east 2001:db8:57::7/64
add_t1 a
add_t1 b
route r1 ::/0 2001:db8:12::1
route r1 5f00:0:3:b6::/64 2001:db8:23a::3 2001:db8:23b::3
route r2 5f00:0:1::/48 2001:db8:34a::3 2001:db8:34b::3
route r2 5f00:0:5::/48 2001:db8:57::5

segments='5f00:0:3:b6::, 5f00:0:6::d46'
configure_edges
configure_r3
start pe1 t1a t1b r3 pe2
reaches ce1 $CE2_V6

# Hop 4 is R2, inside the tunnel. It answers from the link that the probe came by.
check "errors of every flow come back" \
    eventually prints '2001:db8:34a::4 2001:db8:34b::4' answerers ce1 $CE2_V6 4
check "both nodes relayed some" counted events.relayed t1a t1b

check "T1a stops cleanly" stop t1a
# As a routing protocol would.
route r1 5f00:0:3:b6::/64 2001:db8:23b::3
route r2 5f00:0:1::/48 2001:db8:34b::3
check "T1b alone: errors of every flow come back" eventually prints 2001:db8:34b::4 answerers ce1 $CE2_V6 4
check "T1b alone: TCP finds the path MTU" transfers ce1 ce2 $CE2_V6
