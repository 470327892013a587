# shellcheck shell=bash
# A - one = two - B, with two links between the nodes, and no route in any file.
. tests/lab/routing.sh

# shellcheck disable=SC2034 # for the scenarios
readonly B4=10.2.0.2 B6=fd02::2

# routed_node NAME NUMBER HOST SOURCE
routed_node() {
    cable "$3:eth0" "$1:eth0"
    address "$3:eth0" "10.$2.0.2/24" "fd0$2::2/64"
    route "$3" 0.0.0.0/0 "10.$2.0.1"
    route "$3" ::/0 "fd0$2::1"
    configure "$1" <<YAML
node: {address: 2001:db8::$2}
linux: {routes: $4, hold: 12}
ports:
  lan: {device: eth0, addresses: [10.$2.0.1/24, fd0$2::1/64]}
  core1: {device: eth1}
  trunk: {device: eth2, tap: false}
  core2: {parent: trunk, vlan: 7}
sids: [{sid: "5f00:0:$2::e", behavior: End}]
YAML
}

# routed_network SOURCE
routed_network() {
    hosts a b one two
    cable one:eth1 two:eth1
    cable one:eth2 two:eth2
    routed_node one 1 a "$1"
    routed_node two 2 b "$1"
    start one two
}

next_hops() { ask "$1" show routes "$2" --json | jq -r '.[0] | (.via | length) - (.failed | length)'; }
