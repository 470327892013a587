# shellcheck shell=bash
# TCP crosses a small link inside T1's tunnel only if Packet Too Big is relayed.
. tests/lab/topology.sh

# Each tunnel adds an IPv6 header and an SRH: PE1's of three segments, T1's of two.
path_mtu=$((small_mtu - (40 + 8 + 3 * 16) - (40 + 8 + 2 * 16)))

# The file appears once the connection is made, so a broken path does not pass for a stall.
stalls() { ! transfers ce1 ce2 "$1" 2 && [[ -e $DIR/received && ! -s $DIR/received ]]; }

messages=time-exceeded
draft_network
check "Packet Too Big not relayed: TCP over IPv4 stalls" eventually stalls $CE2_V4
check "Packet Too Big not relayed: TCP over IPv6 stalls" eventually stalls $CE2_V6
check "T1 counts the messages that it left out" counted drops.relay-not-selected t1

messages=packet-too-big
configure_core
reload t1
for ce2 in $CE2_V4 $CE2_V6; do
    check "relayed: TCP to $ce2 completes" transfers ce1 ce2 "$ce2"
    check "relayed: CE1 learns an MTU of $path_mtu to $ce2" mentions " mtu $path_mtu " ip -n ce1 route get "$ce2"
done
