# shellcheck shell=bash
# Sites for layer-2 services: host ceN is 192.0.2.N and fd00::N, behind node peN. The nodes are
# joined by one Linux router, and no node has an address in the hosts' subnets.
. tests/lab/lib.sh

routers core

# site N ATTACHMENT <YAML: ATTACHMENT is the setting of the host's port, and YAML is the service.
site() {
    hosts "ce$1"
    nodes "pe$1"
    cable "ce$1:eth0" "pe$1:access"
    cable "pe$1:core" "core:pe$1" 1600
    address "ce$1:eth0" "192.0.2.$1/24" "fd00::$1/64"
    address "core:pe$1" "2001:db8:$1::2/64"
    route core "5f00:0:$1::/48" "2001:db8:$1::1"
    configure "pe$1" <<YAML
node: {address: 2001:db8::$1, locators: [5f00:0:$1::/48]}
ports:
  access: {device: access, $2}
  core: {device: core, mtu: 1600, addresses: [2001:db8:$1::1/64]}
routes:
  - {prefix: ::/0, via: 2001:db8:$1::2}
$(cat)
YAML
}
