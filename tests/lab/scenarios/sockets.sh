# shellcheck shell=bash
# Two nodes without --socket. The lab has a /run of its own.
. tests/lab/lib.sh

unset XDG_RUNTIME_DIR
said() { "$SRV6_RELAY" "$@" 2>&1 || true; }

nodes one two
for name in one two; do
    configure $name <<<"node: {address: 2001:db8::1}
ports: {$name: {device: 'net_null0,no-rx=1'}}"
    ip netns exec $name "$SRV6_RELAY" run "$DIR/$name.yaml" --for 100 >/dev/null 2>"$DIR/$name.log" &
    pids[$name]=$!
    eventually grep -q forwarding "$DIR/$name.log"
done
check "a second node says which socket it has, with the time" grep -E '^20.*Z warn: .*control\.[0-9]+\.sock' "$DIR/two.log"
check "reload does not guess" mentions 'several nodes are running' said reload
stop one
check "and finds the one that is left" mentions 'two +net_null0' said show ports
