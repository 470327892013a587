# shellcheck shell=bash
# T1 is a relay on two PCI NICs, and the rest is Linux. The link from the router to the tail is small.
#
#   head - T1 - router - tail
#          '--- tunnel ---'
. tests/lab/lib.sh
. tests/interop/machine.sh

readonly TAIL=2001:db8:34::4       # by plain routes
readonly BEHIND_SID=2001:db8:44::4 # through the binding SID
readonly ROUTER=2001:db8:23::3
readonly JUMBO=9000 SMALL=1400
readonly TUNNEL_BYTES=$((40 + 8 + 2 * 16))

pci() { echo "0000:00:$(slot "$model" "$1").0"; }

# plug END HOST: Linux drives that NIC, under the name of its end.
plug() {
    local interface=(/sys/bus/pci/devices/"$(pci "$1")"/virtio*/net/*)
    ip link set dev "${interface[0]##*/}" netns "$2" name "$1" mtu $JUMBO up
}

bind_to_vfio() {
    local end device
    for end; do
        device=$(pci "$end")
        echo vfio-pci >"/sys/bus/pci/devices/$device/driver_override"
        echo "$device" >"/sys/bus/pci/devices/$device/driver/unbind"
        echo "$device" >/sys/bus/pci/drivers_probe
    done
}

# set_link END on|off: tests/interop/run passes this line to qemu's monitor.
set_link() { echo "set_link $model-$1 $2"; }

network() {
    hosts head tail
    routers router
    plug left head
    plug right router
    cable router:east tail:west $SMALL
    address head:left 2001:db8:12::1/64
    address router:right $ROUTER/64
    address router:east 2001:db8:34::3/64
    address tail:west $TAIL/64 $BEHIND_SID/128
    route head ::/0 2001:db8:12::2
    route router ::/0 2001:db8:23::2
    route router $BEHIND_SID $TAIL
    route tail ::/0 2001:db8:34::3
    # Inline, so that errors about the packet reach the program that sent it.
    ip -n head route add $BEHIND_SID encap seg6 mode inline segs 5f00:0:2:b6:: dev left
    ip -n router route add 5f00:0:3::1 encap seg6local action End dev east
    on tail sysctl -qw net.ipv6.conf.{all,west}.seg6_enabled=1
}

# configure_t1 MTU CORES
configure_t1() {
    cat >"$DIR/t1.yaml" <<YAML
node: {address: 2001:db8::2}
dpdk: {hugepages: true, cores: [$2]}
ports:
  west: {device: "$(pci west)", mtu: $1, addresses: [2001:db8:12::2/64]}
  east: {device: "$(pci east)", mtu: $1, addresses: [2001:db8:23::2/64]}
routes:
  - {prefix: ::/0, via: $ROUTER}
policies:
  core: {segments: [5f00:0:3::1, $TAIL], hop_limit: uniform}
sids:
  - {sid: 5f00:0:2:b6::/64, behavior: End.B6.Encaps.Relay, policy: core}
YAML
}

# As `start`, but it keeps the last report.
start_t1() {
    "$SRV6_RELAY" run "$DIR/t1.yaml" --json --socket "$DIR/t1.sock" >"$DIR/t1.json" 2>"$DIR/t1.log" &
    pids["t1"]=$!
    eventually ready_or_gone t1
    ask t1 show ports >/dev/null
}

# refuses PATTERN: the node does not start, and says so in these words.
refuses() {
    fails timeout "$PATIENCE" "$SRV6_RELAY" run "$DIR/t1.yaml" --socket "$DIR/t1.sock" 2>"$DIR/refusal" &&
        mentions "$1" cat "$DIR/refusal"
}

hugepages_in_use() { awk '/^HugePages_Total/ { n = $2 } /^HugePages_Free/ { print n - $2 }' /proc/meminfo; }
links_are() { prints "$1" port t1 west link && prints "$2" port t1 east link; }
transfers_both_ways() { transfers head tail $TAIL && transfers tail head 2001:db8:12::1; }
is_cut_off() { links_are up down && fails pings head $TAIL; }
is_back() { links_are up up && pings head $TAIL && pings head $BEHIND_SID; }

# hears PATTERN OPTION...: what a ping through the binding SID is told.
hears() { mentions "$1" on head ping -n -c 1 -W 1 "${@:2}" $BEHIND_SID; }

stops_cleanly() { stop t1 && prints 0 jq .mbufs_leaked "$DIR/t1.json" && prints 0 hugepages_in_use; }

# check_nic MODEL KERNEL_DRIVER
check_nic() {
    model=$1
    network
    configure_t1 1500 1
    sysctl -qw vm.nr_hugepages=0
    check "a NIC that Linux drives is refused, with the remedy" refuses "bound to $2; .*--bind=vfio-pci 0000:"
    bind_to_vfio west east
    check "a start without hugepages is refused, with the remedy" refuses 'sysctl vm.nr_hugepages=[1-9]'
    sysctl -qw vm.nr_hugepages=128

    start_t1
    check "the node runs on hugepages" mentions '^[1-9]' hugepages_in_use
    check "ping passes, with no static neighbour" reaches head $TAIL
    check "ping passes through the binding SID" reaches head $BEHIND_SID
    check "frames of the full MTU pass" eventually pings head $ROUTER -M 'do' -s $((1500 - 48))
    check "Time Exceeded is relayed" eventually hears 'Time exceeded' -t 2
    check "Packet Too Big is relayed, less the tunnel" eventually hears "mtu=$((SMALL - TUNNEL_BYTES))" -s 1300
    check "the node counts what it relayed" counted events.relayed t1

    set_link east off
    check "a link goes down" eventually is_cut_off
    set_link east on
    check "it comes back, and traffic with it" eventually is_back
    # Unbinding waits until the node has let go.
    check "a NIC can be taken from the running node" timeout "$PATIENCE" tee /sys/bus/pci/drivers/vfio-pci/unbind <<<"$(pci east)"
    check "show says so" eventually mentions 'was removed' port t1 east reason
    pci east >/sys/bus/pci/drivers_probe
    check "it is given back, and traffic flows" eventually is_back
    check "a NIC's MTU and MAC address change" ask t1 apply - <<<"set: {ports: {east:
        {device: '$(pci east)', mtu: 1600, mac: 02:00:00:00:00:e1, addresses: [2001:db8:23::2/64]}}}"
    check "and traffic flows" eventually is_back
    check "the node stops cleanly" stops_cleanly

    configure_t1 $JUMBO '0, 1'
    start_t1
    check "restarted with two workers: jumbo frames pass" eventually pings head $ROUTER -M 'do' -s $((JUMBO - 48))
    check "TCP both ways" transfers_both_ways
    check "the node stops cleanly again" stops_cleanly
}
