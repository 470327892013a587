# shellcheck shell=bash
# A Debian of its own in a folder: making one, and running a command in it.
export PATH=$PATH:/usr/sbin:/sbin LC_ALL=C

if ((EUID != 0)); then
    # shellcheck disable=SC2016 # for the reader's shell
    echo 'debootstrap needs root: sudo -E env PATH="$PATH" make TARGET' >&2
    exit 1
fi

# bootstrap FOLDER SUITE PACKAGE,...: does nothing if the folder is there.
bootstrap() {
    local partial=$1.partial proxy=${http_proxy:-}
    [[ ! -d $1 ]] || return 0
    packaging/install-packages debootstrap debian-archive-keyring util-linux
    echo "Putting Debian $2 into $1"
    # The folder gets its name last, so that a broken download is not taken for a whole one.
    rm -rf "$partial"
    mkdir -p "$partial"
    eval "$(apt-config shell proxy Acquire::http::Proxy)"
    # The namespace takes debootstrap's mounts with it, however that ends.
    http_proxy=$proxy timeout 1200 unshare --mount --pid --kill-child --mount-proc debootstrap --variant=minbase \
        --include="ca-certificates,$3" "$2" "$partial" "$(packaging/debian-mirror)" >"$partial.log" 2>&1 ||
        { tail "$partial.log" >&2 && return 1; }
    # The way to the mirror and to the crates is this machine's.
    apt-config dump | sed -n '/^Acquire::https\?::Proxy/Ip' >"$partial/etc/apt/apt.conf.d/proxy"
    cp -r /usr/local/share/ca-certificates "$partial/usr/local/share"
    chroot "$partial" update-ca-certificates &>>"$partial.log"
    # No package may start a daemon on this machine's network.
    install /dev/stdin "$partial/usr/sbin/policy-rc.d" <<<$'#!/bin/sh\nexit 101'
    # Waiting for the disk is most of what dpkg does.
    echo force-unsafe-io >"$partial/etc/dpkg/dpkg.cfg.d/unsafe-io"
    rm "$partial.log"
    mv "$partial" "$1"
}

# become_root: the present folder, which is a mount. Not by chroot, under which user namespaces are refused.
become_root() {
    pivot_root . mnt
    hash -r
    umount --lazy /mnt
}
