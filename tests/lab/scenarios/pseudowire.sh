# shellcheck shell=bash
# Two hosts share a link across a pseudowire.
. tests/lab/layer2.sh

# wire_end N PEER
wire_end() {
    site "$1" 'policy: wire' <<YAML
policies:
  wire: {segments: [5f00:0:$2::d2], source: sid}
sids:
  - {sid: 5f00:0:$1::d2, behavior: End.DX2, port: access}
YAML
}

wire_end 1 2
wire_end 2 1
start pe1 pe2
check "hosts ping each other over IPv4" reaches ce1 192.0.2.2
check "hosts ping each other over IPv6" reaches ce2 fd00::1
check "a full-sized frame passes" eventually pings ce1 192.0.2.2 -M 'do' -s $((1500 - 28))
check "TCP arrives intact" transfers ce1 ce2 fd00::2
