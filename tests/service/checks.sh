# shellcheck shell=bash
# The life of the package's service.   A - the container - B
. tests/lab/line.sh
: "${CGROUP:?use tests/service/run}"

readonly ROOT=$DIR/root FILE=/etc/srv6-relay/node.yaml
readonly ENABLED=/etc/systemd/system/multi-user.target.wants/srv6-relay.service

# The container

inside() { timeout 200 nsenter --all --target "$systemd" env -i PATH=/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive "$@"; }

boot() {
    (
        echo $BASHPID >"$CGROUP/cgroup.procs"
        exec nsenter --net=/run/netns/node unshare --mount --pid --uts --ipc --cgroup --kill-child tests/service/container "$ROOT"
    ) >>"$DIR/container.log" 2>&1 &
    container=$!
    eventually pgrep --parent $container --exact systemd
    systemd=$(pgrep --parent $container)
    eventually mentions '^(running|degraded)' inside systemctl is-system-running
}

# Without CAP_SYS_BOOT, systemd just exits.
halt() { inside systemctl exit && wait "$container"; }

restart_container() { halt && boot; }

# Its service

unit() { inside systemctl "$1" srv6-relay "${@:2}"; }
property() { for name; do unit show --value --property "$name"; done | xargs; }
apt() { inside apt-get -y -qq --no-install-recommends -o Dpkg::Use-Pty=0 "$@" </dev/null; }
journal() { inside journalctl --unit srv6-relay --output cat "$@"; }
as() { inside setpriv --reuid nobody --regid "$1" --clear-groups "${@:2}"; }
same_process() { prints "$pid" property MainPID; }
running() { inside "/proc/$(property MainPID)/exe" --version; }
untroubled() { journal "_PID=$(property MainPID)" | awk '1; /is forwarding/ { up = 1 } /(warn|error):/ { bad = 1 } END { exit bad || !up }'; }
gone() { ! compgen -G "$ROOT$1"; }
leads_nowhere() { fails pings a "$1"; }

# edit [MORE]: the operator's file, in words that the released package knows too.
edit() {
    cat >"$ROOT$FILE" <<YAML
# Edited by hand.
node: {address: 2001:db8::1}
dpdk: {hugepages: false}
ports:
  left: {device: west, addresses: [10.1.0.1/24, fd01::1/64]}
  right: {device: east, addresses: [10.2.0.1/24, fd02::1/64]}
${1:-}
YAML
}

forwards() { reaches a 10.2.0.2 fd02::2 && transfers a b fd02::2; }

# explained CLAIM COMMAND...: a check that shows the journal if it fails.
explained() { check "$1" or_journal "${@:2}"; }
or_journal() { "$@" || { journal | tail -n 8 && false; }; }

line
ip -n node link set lo up
address b:lo 10.8.0.1/32 10.9.0.1/32
# The released program cannot finish checksums.
for host in a b; do on $host ethtool -K eth0 tx off >/dev/null; done
# Every run starts from the same files.
mkdir "$ROOT" "$DIR"/{upper,work}
mount -t overlay -o "lowerdir=$DEBIAN,upperdir=$DIR/upper,workdir=$DIR/work" container "$ROOT"
rm "$ROOT/usr/sbin/policy-rc.d"
boot
echo "service: $(inside systemctl --version | sed -n 1p) is process $(inside pidof -s systemd)"

check "the package installs" apt install /root/present.deb
check "  and neither enables nor starts the service" prints 'disabled inactive' property UnitFileState ActiveState
check "  whose unit systemd finds no fault in" prints '' inside sh -c 'systemd-analyze verify --man=no srv6-relay.service 2>&1'
explained "it starts with the package's own file" unit start
check "  and answers at once" mentions net_null0 inside srv6-relay show ports
unit stop
check "  and stops cleanly" prints success property Result

edit
sed -i 's/device: east/device: absent0/' "$ROOT$FILE"
check "a start fails when a device is missing" fails unit start
check "  and the journal names it" eventually mentions absent0 journal
unit stop

edit
check "nothing crosses the container by itself" leads_nowhere 10.2.0.2
explained "it is enabled and started on two interfaces" unit enable --now
explained "  and forwards" forwards
pid=$(property MainPID)
check "  in its sandbox" mentions $'CapEff:\t0000000000807000.*NoNewPrivs:\t1.*Seccomp:\t2' inside cat "/proc/$pid/status"
check "its group may use the control socket" as srv6-relay srv6-relay show ports
check "  and others may not" fails as nogroup srv6-relay show ports

check "a network behind B has no route" leads_nowhere 10.8.0.1
edit 'routes: [{prefix: 10.8.0.0/16, via: 10.2.0.2}]'
explained "a reload succeeds" unit reload
check "  and brings the route" reaches a 10.8.0.1
edit 'routes: [{prefix: 10.9.0.0/16, via: 10.2.0.2}, {prefix: nonsense}]'
check "the reload of a bad file fails" fails unit reload
check "  and the journal says why" eventually mentions nonsense journal
check "  the old route stays" reaches a 10.8.0.1
check "  the new one is not taken" leads_nowhere 10.9.0.1
check "  and it is still the same process" same_process

edit 'linux: {routes: kernel}'
explained "a reload brings a linux section" unit reload
check "  and twins with it" eventually mentions fd01::1 ip -n node address show left
unit stop
# They outlast the node.
for twin in left right; do ip -n node link delete $twin; done
explained "it starts with that section" unit start
check "  and the twins are there for a daemon that starts next" mentions fd02::1 ip -n node address show right
check "  set up through /proc/sys" prints 0 on node sysctl -n net.ipv6.conf.right.accept_dad
check "  Linux reaches the hosts through them" reaches node 10.1.0.2 fd02::2
check "  a route of Linux is learned" ip -n node route add 10.9.0.0/16 via 10.2.0.2
check "  and forwarded by" reaches a 10.9.0.1
check "  with no warning" untroubled
edit 'linux: {}'
unit restart
check "  zebra can connect" eventually on node socat -u /dev/null TCP:127.0.0.1:2620

unit kill --signal KILL
explained "after SIGKILL, systemd starts it again" eventually prints '1 active' property NRestarts ActiveState
explained "  and it forwards" forwards
check "  and reloads" unit reload
check "the container boots again" restart_container
explained "  and the node forwards" forwards

check "the package is removed" apt remove srv6-relay
check "  which stops the node" fails pgrep --exact srv6-relay
check "  and its forwarding" leads_nowhere 10.2.0.2
check "  and keeps the file" grep 'Edited by hand' "$ROOT$FILE"
check "  systemd knows the unit no more" prints not-found property LoadState
check "the package is purged" apt purge srv6-relay
for path in /etc/srv6-relay $ENABLED '/usr/*/srv6-relay' /usr/share/doc/srv6-relay; do
    check "  and leaves no $path" gone "$path"
done

check "the released package installs" apt install /root/released.deb
edit 'routes: [{prefix: 10.8.0.0/16, via: 10.2.0.2}]'
cp "$ROOT$FILE" "$DIR/edited"
explained "  and starts with an edited file" unit enable --now
explained "  and forwards" forwards
pid=$(property MainPID)
check "apt takes the present package for an upgrade" mentions '1 upgraded' inside apt-get --simulate install /root/present.deb
check "  which asks nothing" apt install /root/present.deb
check "  keeps the file" cmp "$DIR/edited" "$ROOT$FILE"
check "  and leaves the node running" same_process
explained "  and forwarding" forwards
check "  systemd has read the new unit" prints 'no enabled' property NeedDaemonReload UnitFileState
explained "  a reload still reaches the old program" unit reload
explained "a restart succeeds" unit restart
check "  and brings the new program" prints "$(inside srv6-relay --version)" running
explained "  which forwards by the same file" forwards
check "  and its route" reaches a 10.8.0.1
check "a purge of the running service succeeds" apt purge srv6-relay
check "  and ends it" fails pgrep --exact srv6-relay
halt
