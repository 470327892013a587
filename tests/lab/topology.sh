# shellcheck shell=bash
# The networks that scenarios share. Node N is 2001:db8::N, has the locator 5f00:0:N::/48, and is
# 2001:db8:MN::N on its link to node M. No neighbour is static.
. tests/lab/lib.sh

readonly CE2_V4=203.0.113.2 CE2_V6=fd20::2
readonly CORE_MTU=9400

# A scenario may set these before it builds a network, or later and then configure and reload.
edge_mtu=1500
small_mtu=1500
tunnel_source=sid
segments='5f00:0:2::1, 5f00:0:3:b6::, 5f00:0:6::d46'
messages='packet-too-big, time-exceeded'
icmp='{}'

# CE1 - PE1 - R1 - T1 - R2 - Linux - R3 - PE2 - CE2
#                  '---- tunnel -----'
# The link from the Linux router to R3 is the small one.
draft_network() {
    edges
    nodes r1 t1 r2 r3
    routers linux
    cable pe1:east r1:west $CORE_MTU
    cable r1:east t1:west $CORE_MTU
    cable t1:east r2:west $CORE_MTU
    cable r2:east linux:west $CORE_MTU
    cable linux:east r3:west "$small_mtu"
    cable r3:east pe2:west $CORE_MTU
    address linux:west 2001:db8:47::7/64
    address linux:east 2001:db8:57::7/64
    route linux ::/0 2001:db8:47::4
    route linux 5f00:0:5::/48 2001:db8:57::5

    configure_edges
    configure_core
    start pe1 r1 t1 r2 r3 pe2
    reaches ce1 $CE2_V4 $CE2_V6
}

# CE1 - PE1 - Linux - PE2 - CE2
short_network() {
    edges
    routers linux
    cable pe1:east linux:west $CORE_MTU
    cable linux:east pe2:west $CORE_MTU
    address linux:west 2001:db8:12::2/64
    address linux:east 2001:db8:56::5/64
    route linux ::/0 2001:db8:12::1
    route linux 5f00:0:6::/48 2001:db8:56::6

    segments=5f00:0:6::d46
    configure_edges
    start pe1 pe2
}

edges() {
    hosts ce1 ce2
    nodes pe1 pe2
    cable ce1:eth0 pe1:west "$edge_mtu"
    cable pe2:east ce2:eth0 "$edge_mtu"
    address ce1:eth0 198.51.100.2/24 fd10::2/64
    address ce2:eth0 $CE2_V4/24 $CE2_V6/64
    route ce1 0.0.0.0/0 198.51.100.1
    route ce1 ::/0 fd10::1
    route ce2 0.0.0.0/0 203.0.113.1
    route ce2 ::/0 fd20::1
}

configure_edges() {
    configure pe1 <<YAML
node: {address: 2001:db8::1, locators: [5f00:0:1::/48]}
ports:
  west: {device: west, mtu: $edge_mtu, vrf: red, addresses: [198.51.100.1/24, fd10::1/64]}
  east: {device: east, mtu: $CORE_MTU, addresses: [2001:db8:12::1/64]}
routes:
  - {prefix: ::/0, via: 2001:db8:12::2}
  - {prefix: 203.0.113.0/24, vrf: red, policy: far-site}
  - {prefix: fd20::/64, vrf: red, policy: far-site}
policies:
  far-site: {segments: [$segments], hop_limit: uniform, source: ${tunnel_source/node/2001:db8::1}}
sids:
  - {sid: 5f00:0:1::d46, behavior: End.DT46, vrf: red, hop_limit: uniform}
YAML
    configure pe2 <<YAML
node: {address: 2001:db8::6, locators: [5f00:0:6::/48]}
ports:
  west: {device: west, mtu: $CORE_MTU, addresses: [2001:db8:56::6/64]}
  east: {device: east, mtu: $edge_mtu, vrf: red, addresses: [203.0.113.1/24, fd20::1/64]}
routes:
  - {prefix: ::/0, via: 2001:db8:56::5}
  - {prefix: 198.51.100.0/24, vrf: red, policy: far-site}
  - {prefix: fd10::/64, vrf: red, policy: far-site}
policies:
  far-site: {segments: [5f00:0:1::d46], reduced: true, source: ${tunnel_source/node/2001:db8::6}}
sids:
  - {sid: 5f00:0:6::d46, behavior: End.DT46, vrf: red, hop_limit: uniform}
YAML
}

configure_core() {
    configure r1 <<YAML
node: {address: 2001:db8::2, locators: [5f00:0:2::/48]}
icmp: $icmp
ports:
  west: {device: west, mtu: $CORE_MTU, addresses: [2001:db8:12::2/64]}
  east: {device: east, mtu: $CORE_MTU, addresses: [2001:db8:23::2/64]}
routes:
  - {prefix: ::/0, via: 2001:db8:12::1}
  - {prefix: 5f00:0:3::/48, via: 2001:db8:23::3}
sids:
  - {sid: 5f00:0:2::1, behavior: End}
YAML
    configure t1 <<YAML
node: {address: 2001:db8::3, locators: [5f00:0:3::/48]}
icmp: $icmp
ports:
  west: {device: west, mtu: $CORE_MTU, addresses: [2001:db8:23::3/64]}
  east: {device: east, mtu: $CORE_MTU, addresses: [2001:db8:34::3/64]}
routes:
  - {prefix: ::/0, via: 2001:db8:23::2}
  - {prefix: 5f00:0:4::/48, via: 2001:db8:34::4}
policies:
  core: {segments: [5f00:0:4::1, 5f00:0:5::1], hop_limit: uniform}
sids:
  - sid: 5f00:0:3:b6::/64
    behavior: End.B6.Encaps.Relay
    policy: core
    relay: {node_id: true, messages: [$messages]}
YAML
    configure r2 <<YAML
node: {address: 2001:db8::4, locators: [5f00:0:4::/48]}
icmp: $icmp
ports:
  west: {device: west, mtu: $CORE_MTU, addresses: [2001:db8:34::4/64]}
  east: {device: east, mtu: $CORE_MTU, addresses: [2001:db8:47::4/64]}
routes:
  - {prefix: ::/0, via: 2001:db8:34::3}
  - {prefix: 5f00:0:5::/48, via: 2001:db8:47::7}
sids:
  - {sid: 5f00:0:4::1, behavior: End}
YAML
    configure_r3
}

configure_r3() {
    configure r3 <<YAML
node: {address: 2001:db8::5, locators: [5f00:0:5::/48]}
icmp: $icmp
ports:
  west: {device: west, mtu: $small_mtu, addresses: [2001:db8:57::5/64]}
  east: {device: east, mtu: $CORE_MTU, addresses: [2001:db8:56::5/64]}
routes:
  - {prefix: ::/0, via: 2001:db8:57::7}
  - {prefix: 5f00:0:6::/48, via: 2001:db8:56::6}
sids:
  - {sid: 5f00:0:5::1, behavior: End, flavors: [usd], hop_limit: uniform}
YAML
}
