# shellcheck shell=bash
# Reloads under traffic lose no packet and no mapping.
. tests/lab/topology.sh

replies() { grep -oP 'bytes from .* icmp_seq=\K\d+' "$DIR/ping" | sort -nu; }
replies_over() { (($(replies | wc -l) > $1)); }
more_replies() { eventually replies_over $(($(replies | wc -l) + 20)); }
missing_replies() { replies | awk '{ last = $1 } END { print last - NR }'; }
return_addresses() { ask t1 show mappings | grep -oE '5f00:0:3:b6:[0-9a-f:]*[0-9a-f]'; }

# Each differs from the last, so that none can be skipped as a change of nothing.
reload_100_times() {
    local round
    for round in {1..100}; do
        sed -i "s|^routes:|&\n  - {prefix: 2001:db8:f:$round::/64, via: 2001:db8:34::4}|" "$DIR/t1.yaml"
        reload t1 || return
    done
    mentions 2001:db8:f:100::/64 ask t1 show routes
}

draft_network
before=$(return_addresses)
on ce1 ping -n -i 0.002 -w 120 $CE2_V6 >"$DIR/ping" &
eventually replies_over 0

check "T1 reloads 100 times under traffic" reload_100_times
check "traffic goes on" more_replies
check "no packet is lost" prints 0 missing_replies
check "the mapping keeps its return address" prints "$before" return_addresses

echo 'nonsense: true' >>"$DIR/t1.yaml"
check "a bad file is refused" fails reload t1
check "the old configuration still forwards" more_replies
