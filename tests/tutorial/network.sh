# shellcheck shell=bash
# CE1 - PE1 - T1 - R2 - PE2 - CE2, and the reader's shell.
set -euo pipefail

: "${TUTORIAL:?use tests/tutorial/start, which keeps this away from the real network}"
readonly NODES=(pe1 t1 r2 pe2)

mount --no-mtab -t tmpfs tutorial /run
mkdir -p "$TUTORIAL" /run/bin /run/logs
# Copies, so that the reader may edit them.
cp conf/tutorial/*.yaml "$TUTORIAL"
cp tests/tutorial/bin/* /run/bin
ln -s "$SRV6_RELAY" /run/bin/srv6-relay
PATH=/run/bin:$PATH
cd "$TUTORIAL"

# cable NAME:PORT NAME:PORT MTU
cable() {
    local end
    ip -n "${1%:*}" link add name "${1#*:}" mtu "$3" type veth peer name "${2#*:}" netns "${2%:*}" mtu "$3"
    for end in "$1" "$2"; do ip -n "${end%:*}" link set dev "${end#*:}" up; done
}

# host NAME IPV4_NET IPV6_NET: it is 2 in both, and its router is 1.
host() {
    ip -n "$1" address add "${2}2/24" dev eth0
    ip -n "$1" address add "${3}2/64" dev eth0
    ip -n "$1" route add default via "${2}1"
    ip -n "$1" route add default via "${3}1"
    # Or it would leave some of traceroute's probes unanswered.
    on "$1" sysctl -qw net.ipv4.icmp_ratemask=0 net.ipv6.icmp.ratelimit=0
}

# await COMMAND...
await() {
    until "$@" >/dev/null 2>&1; do
        if ((SECONDS > 60)) || (($(jobs -pr | wc -l) <= ${#NODES[@]})); then
            echo "tutorial: the network did not come up" >&2
            (cd /run/logs && grep -H . -- *) >&2
            exit 1
        fi
        sleep 0.1
    done
}

for name in ce1 ce2 ce3 "${NODES[@]}"; do ip netns add "$name" && ip -n "$name" link set lo up; done
# Linux's own chatter would show in the nodes' counters and captures.
for name in ce1 ce2 ce3; do on $name sysctl -qw net.ipv6.conf.default.{accept_dad,router_solicitations}=0; done
for name in "${NODES[@]}"; do on "$name" sysctl -qw net.ipv6.conf.default.disable_ipv6=1; done
cable ce1:eth0 pe1:west 1500
cable pe1:east t1:west 9000
cable t1:east r2:west 9000
cable r2:east pe2:west 1500
cable pe2:east ce2:eth0 1500
cable t1:south ce3:eth0 1500
host ce1 198.51.100. fd10::
host ce2 203.0.113. fd20::

# Each has a session of its own, out of the reach of the reader's Ctrl-C.
for name in "${NODES[@]}"; do
    mkdir "/run/$name"
    setsid on "$name" srv6-relay run "$TUTORIAL/$name.yaml" --socket "/run/$name/srv6-relay.sock" &>"/run/logs/$name" &
done
setsid on ce2 socat -t 10 TCP6-LISTEN:5001,ipv6only=0,fork 'EXEC:wc -c' &>/run/logs/ce2 &
for address in 203.0.113.2 fd20::2; do await on ce1 ping -c 1 -W 1 $address; done
await on ce1 upload 1 203.0.113.2
for name in "${NODES[@]}"; do on "$name" srv6-relay clear counters >/dev/null; done

cat <<'TEXT'
The network is up:  CE1 - PE1 - T1 - R2 - PE2 - CE2
Follow docs/tutorial.md in this shell. "exit" ends the network.
TEXT
# With the status of the reader's last command, make would report a failure.
PS1='tutorial$ ' HISTFILE=/dev/null bash --norc || true
