# shellcheck shell=bash
# Stock FRR and BIRD, from the folder that tests/lab/fetch has filled.
. tests/lab/lib.sh

readonly DAEMONS=$PWD/target/routing
if grep -qs deny /proc/self/setgroups; then
    report skip "routing daemons need root"
    exit 0
fi
for folder in dev proc run; do mount --rbind /$folder "$DAEMONS/$folder"; done
for folder in etc/frr tmp var/lib/frr var/tmp; do mount -t tmpfs lab "$DAEMONS/$folder"; done

# daemon ROUTER NAME PROGRAM ARGUMENT...
daemon() {
    ip netns exec "$1" chroot "$DAEMONS" "${@:3}" >>"$DIR/$1-$2.out" 2>&1 &
    pids[$1-$2]=$!
}

# frr_daemon ROUTER NAME
frr_daemon() {
    local more=()
    [[ $2 != zebra || ! -e $DIR/$1.yaml ]] || more=(-M dplane_fpm_nl -K 30)
    daemon "$1" "$2" "/usr/lib/frr/$2" -N "$1" -P 0 --log stdout "${more[@]}"
    eventually on "$1" chroot "$DAEMONS" /usr/bin/vtysh -N "$1" -d "$2" -c 'show version'
}

vtysh() { on "$1" timeout "$PATIENCE" chroot "$DAEMONS" /usr/bin/vtysh -N "$1" "${@:2}"; }
vty() { vtysh "$1" -c "$2"; }
configure_frr() { vtysh "$1" -f "$DIR/$1.conf" >>"$DIR/$1-vtysh.out" 2>&1; }

# frr ROUTER DAEMON... <CONFIGURATION: beside zebra and mgmtd.
frr() {
    local name
    cat >"$DIR/$1.conf"
    mkdir -p "/run/frr/$1" "$DAEMONS/etc/frr/$1"
    touch "$DAEMONS/etc/frr/$1/vtysh.conf"
    for name in mgmtd zebra "${@:2}"; do frr_daemon "$1" "$name"; done
    configure_frr "$1"
}

# zebra_restarts NODE
zebra_restarts() {
    crash "$1-zebra" && eventually prints false linux "$1" .connected && more_replies && frr_daemon "$1" zebra
}

# zebra_connects NODE: it ends when the node has swept what the new zebra did not send.
zebra_connects() { configure_frr "$1" && eventually prints '[true,null]' linux "$1" '[.connected, .sweep_in]'; }

zebra_comes_back() { zebra_restarts "$1" && zebra_connects "$1"; }

# bird ROUTER <CONFIGURATION
bird() {
    cat >"$DIR/$1.conf"
    daemon "$1" bird /usr/sbin/bird -f -c "$DIR/$1.conf" -s "$DIR/$1.ctl"
}

birdc() { chroot "$DAEMONS" /usr/sbin/birdc -s "$DIR/$1.ctl" "${@:2}"; }

# linux NODE FILTER: from `show linux`.
linux() { ask "$1" show linux --json | jq -cr "$2"; }

# origin NODE ADDRESS [OPTION...]: of the route that it takes.
origin() { ask "$1" show routes "${@:2}" --json | jq -r '.[].origin'; }

# without_loss HOST ADDRESS COMMAND...: every ping is answered while the command runs.
without_loss() {
    local pinger status=0
    ip netns exec "$1" ping -n -i 0.05 -w 300 "$2" >"$DIR/pings" &
    pinger=$!
    { eventually grep -q 'bytes from' "$DIR/pings" && "${@:3}" && more_replies; } || status=1
    kill $pinger
    grep -oP 'bytes from .* icmp_seq=\K\d+' "$DIR/pings" | sort -nu |
        awk '{ last = $1 } END { print "lost", last - NR, "of", last; exit last != NR }' && return $status
}

replies() { grep -c 'bytes from' "$DIR/pings"; }
replies_over() { (($(replies) > $1)); }
more_replies() { eventually replies_over $(($(replies) + 10)); }
