# shellcheck shell=bash
# What scenarios are written in: hosts, nodes, cables, checks and traffic.
set -euo pipefail

: "${SCENARIO:?use tests/lab/run, which keeps a scenario away from the real network}"
mount -t tmpfs lab /run
mkdir /run/lab

readonly DIR=/run/lab
readonly PATIENCE=${PATIENCE:-30} # seconds; only a failure waits that long
declare -A pids
declare -A eal # for each node, arguments for DPDK
failures=0

finish() {
    local status=$?
    ((status == 0)) || report FAIL "could not go on"
    ((status == 0 && failures == 0)) && exit 0
    (cd "$DIR" && grep -sH . -- *.log) | tail -n 20 | indent
    exit 1
}
trap finish EXIT

# Checks

report() { printf '%-4s  %-11s  %s\n' "$1" "$SCENARIO" "$2"; }
indent() { sed 's/^/        /'; }

# check CLAIM COMMAND...: `set -e` does not reach into COMMAND, so chain its steps with &&.
check() {
    if "${@:2}" >"$DIR/check" 2>&1; then
        report ok "$1"
    else
        report FAIL "$1"
        tail -n 15 "$DIR/check" | indent
        failures=$((failures + 1))
    fi
}

# eventually COMMAND...: retries it, and prints what the last try printed.
eventually() {
    local deadline=$((SECONDS + PATIENCE)) output
    until output=$("$@" 2>&1); do
        if ((SECONDS >= deadline)); then
            printf '%s\n' "$output" "gave up on: $*" >&2
            return 1
        fi
        sleep 0.05
    done
}

# prints TEXT COMMAND...
prints() {
    local output
    output=$("${@:2}")
    printf 'wanted: %s\ngot:    %s\n' "$1" "$output"
    [[ $output == "$1" ]]
}

# mentions PATTERN COMMAND...
mentions() {
    local output
    output=$("${@:2}")
    printf 'wanted: %s\ngot:    %s\n' "$1" "$output"
    [[ $output =~ $1 ]]
}

# fails COMMAND...: with status 1, which is neither wrong usage nor a timeout.
fails() {
    local status=0
    "$@" || status=$?
    ((status == 1))
}

# Linux

on() { ip netns exec "$@"; }

# hosts NAME...: they answer at once, with no address probing and no rate limit.
hosts() {
    local name
    for name; do
        ip netns add "$name"
        ip -n "$name" link set lo up
        on "$name" sysctl -qw net.ipv6.conf.default.accept_dad=0 net.ipv4.icmp_ratemask=0 \
            net.ipv6.icmp.ratelimit=0
    done
}

routers() {
    local name
    hosts "$@"
    for name; do on "$name" sysctl -qw net.ipv6.conf.all.forwarding=1; done
}

# cable NAME:PORT NAME:PORT [MTU]
cable() {
    local end mtu=${3:-1500}
    ip -n "${1%:*}" link add name "${1#*:}" mtu "$mtu" type veth \
        peer name "${2#*:}" netns "${2%:*}" mtu "$mtu"
    for end in "$1" "$2"; do ip -n "${end%:*}" link set dev "${end#*:}" up; done
}

# address NAME:PORT ADDRESS...
address() {
    local address
    for address in "${@:2}"; do ip -n "${1%:*}" address add "$address" dev "${1#*:}"; done
}

# route NAME PREFIX NEXT_HOP...
route() {
    local via hops=()
    for via in "${@:3}"; do hops+=(nexthop via "$via"); done
    ip -n "$1" route replace "$2" "${hops[@]}"
}

# mac NAME:PORT
mac() { ip -n "${1%:*}" -json link show dev "${1#*:}" | jq -r '.[0].address'; }

# Nodes

nodes() {
    local name
    for name; do ip netns add "$name"; done
}

# configure NODE <YAML
configure() { cat - <(echo 'dpdk: {hugepages: false}') >"$DIR/$1.yaml"; }

# ask NODE COMMAND...
ask() { timeout "$PATIENCE" "$SRV6_RELAY" "${@:2}" --socket "$DIR/$1.sock"; }

start() {
    local name more
    for name; do
        read -ra more <<<"${eal[$name]:-}"
        RUST_LOG=${RUST_LOG:-warn} ip netns exec "$name" \
            "$SRV6_RELAY" run "$DIR/$name.yaml" --socket "$DIR/$name.sock" -- "${more[@]}" >/dev/null 2>"$DIR/$name.log" &
        pids[$name]=$!
    done
    for name; do
        eventually ready_or_gone "$name"
        ask "$name" show ports >/dev/null
    done
}

ready_or_gone() { ask "$1" show ports || ! kill -0 "${pids[$1]}"; }

stop() { kill "${pids[$1]}" && wait "${pids[$1]}"; }

crash() { { kill -KILL "${pids[$1]}" && wait "${pids[$1]}"; } 2>/dev/null || true; }

reload() {
    local name
    for name; do ask "$name" reload >/dev/null || return; done
}

# port NODE PORT KEY: from `show ports`.
port() { ask "$1" show ports --json | jq -r --arg port "$2" --arg key "$3" '.[] | select(.port == $port)[$key]'; }

# counter NODE PATH: such as events.relayed
counter() { ask "$1" show counters --json | jq --arg path "$2" 'getpath($path / ".") // 0'; }

# counted PATH NODE...: it is above 0 on each.
counted() {
    local name
    for name in "${@:2}"; do mentions '^[1-9]' counter "$name" "$1" || return; done
}

# Traffic

# pings HOST ADDRESS [OPTION...]
pings() { on "$1" ping -nq -c 1 -W 1 "${@:3}" "$2"; }

# reaches HOST ADDRESS...
reaches() {
    local address
    for address in "${@:2}"; do eventually pings "$1" "$address" || return; done
}

# hops HOST ADDRESS [OPTION...]: who answered each probe, on one line, with * for nobody.
hops() {
    on "$1" traceroute -n -q 1 -w 1 -m 10 "${@:3}" "$2" | awk 'NR > 1 { print $2 }' | paste -sd ' '
}

# answerers HOST ADDRESS HOP: who answers at that hop, over 30 flows, with * for nobody.
answerers() {
    for _ in 1 2 3; do
        on "$1" traceroute -n -q 10 -w 1 -f "$3" -m "$3" "$2" &
    done | grep -v ^traceroute | grep -oE '\*|[0-9a-f]+:[0-9a-f:]+' | sort -u | paste -sd ' '
}

# inject NAME:PORT HEX...: sends one frame.
inject() { printf %b "$(tr -d ' :' <<<"${*:2}" | sed 's/../\\x&/g')" | on "${1%:*}" socat -u - "INTERFACE:${1#*:}"; }

# sees NAME:PORT FILTER COMMAND...: a frame that fits the capture filter passes while the command is repeated.
sees() {
    local capture deadline=$((SECONDS + PATIENCE))
    on "${1%:*}" timeout "$PATIENCE" dumpcap -q -c 1 -i "${1#*:}" -f "$2" -w - >/dev/null &
    capture=$!
    while kill -0 $capture 2>/dev/null && ((SECONDS < deadline)); do "${@:3}" && sleep 0.1 || return; done
    wait $capture
}

# transfers HOST PEER ADDRESS [SECONDS]: a megabyte arrives intact over TCP, in $DIR/received.
transfers() {
    local limit=${4:-$PATIENCE} server address=$3
    [[ $address != *:* ]] || address="[$address]"
    head -c 1M /dev/urandom >"$DIR/sent"
    rm -f "$DIR/received"
    on "$2" timeout "$limit" socat -u TCP6-LISTEN:5001,reuseaddr,ipv6only=0 "CREATE:$DIR/received" &
    server=$!
    on "$1" timeout "$limit" socat -u "OPEN:$DIR/sent" "TCP:$address:5001,retry=500,interval=0.05"
    wait "$server" && cmp "$DIR/sent" "$DIR/received"
}
