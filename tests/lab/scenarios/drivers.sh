# shellcheck shell=bash
# Virtual devices, as their users write them.   A - one - the device - two - B
. tests/lab/line.sh

# Two, where there are two.
CORES=$(jq -nc --argjson all "$(nproc)" '[range($all)][:2]')
readonly CORES MTU=9000

# half NAME PORT NUMBER OTHER DEVICE CORES MTU
half() {
    cat >"$DIR/$1.yaml" <<YAML
node: {address: 2001:db8::$3}
dpdk: {cores: $6}
ports:
  $2: {device: $2, mtu: $MTU, addresses: [10.$3.0.1/24]}
  mid: {device: "$5", mtu: $7, addresses: [10.0.0.$3/24]}
routes: [{prefix: 10.$4.0.0/24, via: 10.0.0.$4}]
YAML
}

# pair DEVICE DEVICE [MTU]: the first has more workers than the second.
pair() {
    half one west 1 2 "$1" "$CORES" "${3:-$MTU}"
    half two east 2 1 "$2" '[0]' "${3:-$MTU}"
    start one && start two && reaches a 10.2.0.2
}

# From several addresses, which different workers take.
carries() {
    local host
    for host in {2..9}; do pings a 10.2.0.2 -I "10.1.0.$host" -M 'do' -s $((${1:-$MTU} - 28)) || return; done
    transfers a b 10.2.0.2
}

restart() { crash "$1" && start "$1" && reaches a 10.2.0.2; }
unpair() { stop two && stop one; }

hosts a b
nodes one two
plug a 1 one:west $MTU
plug b 2 two:east $MTU
address a:eth0 10.1.0.{3..9}/24

memif=socket=$DIR/memif,socket-abstract=no
check "memif connects" pair "net_memif0,role=server,$memif" "net_memif0,role=client,$memif"
check "  and carries jumbo frames of every flow" carries
check "  also after its server has crashed" restart one
unpair

check "virtio_user connects to vhost" pair "net_vhost0,iface=$DIR/vhost" "net_virtio_user0,path=$DIR/vhost"
check "  and carries jumbo frames of every flow" carries
check "  also after its server has crashed" restart one
unpair

cable one:m0 two:m0
cable one:m1 two:m1
eal=([one]='--vdev net_af_packet0,iface=m0 --vdev net_af_packet1,iface=m1')
eal[two]=${eal[one]}
# Each DPDK knows only one of these two keys.
bond=net_bonding0,mode=4,slave=net_af_packet0,member=net_af_packet1
check "a bond comes up by LACP" pair $bond $bond 1500
check "  and carries every flow" carries 1500
unpair
eal=()

# Only the machine's own root may load an XDP program.
if grep -q 4294967295 /proc/self/uid_map; then
    check "af_xdp starts beside a jumbo port" pair net_af_xdp0,iface=m0 m0 1500
    check "  and carries every flow" carries 1500
    for n in {1..12}; do
        ask one apply - <<<"set: {ports: {mid: {device: 'net_af_xdp$n,iface=m0', addresses: [10.0.0.1/24]}}}" >/dev/null
    done
    check "  also after a dozen restarts" reaches a 10.2.0.2
    unpair
fi

plug_tap() { address two:t0 10.3.0.2/24 fd03::2/64 && reaches two 10.3.0.1; }
on two sysctl -qw net.ipv6.conf.default.accept_dad=0
configure two <<YAML
node: {address: 2001:db8::2}
ports: {tap: {device: "net_tap0,iface=t0", mtu: $MTU, addresses: [10.3.0.1/24, fd03::1/64]}}
YAML
start two
check "Linux reaches the node through a tap" plug_tap
check "  with jumbo frames" eventually pings two fd03::1 -M 'do' -s $((MTU - 48))
ip -n two link del t0
check "  which is made again when it is deleted" eventually plug_tap
