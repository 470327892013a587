# shellcheck shell=bash
# ND and ARP work both ways, and hold up while a subnet is scanned.
. tests/lab/topology.sh

# knows NODE ADDRESS NAME:PORT
knows() { mentions "$2 [^[:cntrl:]]*$(mac "$3")" ask "$1" show neighbors; }

# More absent neighbours than a node has packet buffers. The pauses keep its receive queue from
# overflowing, which would lose packets for a reason that is not under test.
scan() {
    on ce1 bash <<'SCAN'
for ((i = 0; i < 20000; i++)); do
    printf -v host %x $i
    echo >/dev/udp/fd20::1:$host/9
    ((i % 50)) || sleep 0.002
done
SCAN
}

forwards_during_scan() {
    local scanner sent=0 lost=0
    scan &
    scanner=$!
    while kill -0 $scanner 2>/dev/null; do
        pings ce1 $CE2_V6 >/dev/null || lost=$((lost + 1))
        sent=$((sent + 1))
        sleep 0.05
    done
    echo "lost $lost of $sent"
    wait $scanner && ((sent > 0 && lost * 10 <= sent && $(counter pe2 ports.west.rx) > 15000))
}

short_network
check "a next hop is resolved before any traffic" eventually knows pe1 2001:db8:12::2 linux:west
check "hosts reach each other with no static neighbour" reaches ce1 $CE2_V4 $CE2_V6
check "a node answers ARP" mentions "$(mac pe1:west)" ip -n ce1 neighbour show 198.51.100.1
check "a node answers ND" mentions "$(mac pe1:west)" ip -n ce1 neighbour show fd10::1
check "a node learns by ARP" eventually knows pe2 $CE2_V4 ce2:eth0
check "a node learns by ND" eventually knows pe2 $CE2_V6 ce2:eth0

check "a subnet scan does not stop forwarding" forwards_during_scan
check "the scan did not empty the buffer pool" prints 0 counter pe2 drops.no-buffer
address ce2:eth0 fd20::3/64
check "a new neighbour is found after the scan" reaches ce1 fd20::3
