# shellcheck shell=bash
# A - node - B, on Linux interfaces. A is 10.1.0.2 and fd01::2, and B likewise with 2.
. tests/lab/lib.sh

# plug HOST NUMBER NODE:PORT [MTU]
plug() {
    cable "$1:eth0" "$3" "${4:-1500}"
    address "$1:eth0" "10.$2.0.2/24" "fd0$2::2/64"
    route "$1" 0.0.0.0/0 "10.$2.0.1"
    route "$1" ::/0 "fd0$2::1"
}

line() {
    hosts a b
    nodes node
    plug a 1 node:west
    plug b 2 node:east
}

# configure_line [MORE_PORTS]
configure_line() {
    configure node <<YAML
node: {address: 2001:db8::1}
ports:
  west: {device: west, addresses: [10.1.0.1/24, fd01::1/64], queues: 2}
  east: {device: east, addresses: [10.2.0.1/24, fd02::1/64]}
${1:-}
YAML
}
