# shellcheck shell=bash
# Ports on Linux interfaces carry jumbo frames.
. tests/lab/topology.sh

edge_mtu=9000
small_mtu=$CORE_MTU
draft_network
check "9000 bytes of IPv4 pass whole" eventually pings ce1 $CE2_V4 -M 'do' -s $((9000 - 28))
check "9000 bytes of IPv6 pass whole" eventually pings ce1 $CE2_V6 -M 'do' -s $((9000 - 48))
check "TCP arrives intact" transfers ce1 ce2 $CE2_V6
