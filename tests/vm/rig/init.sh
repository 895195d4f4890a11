#!/bin/busybox sh
# shellcheck shell=dash
# PID 1 of the guest: lays an overlay over the host's read-only root and moves into it.
set -e
/bin/busybox --install -s /bin
for module in /modules/*; do insmod "$module"; done

root=/root
plan9=trans=virtio,version=9p2000.L,msize=512000
mkdir -p /host /layers "$root"
mount -t 9p -o "$plan9,ro,cache=loose" host /host
mount -t tmpfs layers /layers
mkdir /layers/upper /layers/work
mount -t overlay -o lowerdir=/host,upperdir=/layers/upper,workdir=/layers/work root "$root"

mount -t proc proc "$root/proc"
mount -t sysfs sys "$root/sys"
mount -t devtmpfs dev "$root/dev"
mount -t tmpfs -o mode=1777 tmp "$root/tmp"
mount -t tmpfs -o mode=755 run "$root/run"
mkdir -p "$root/dev/shm" "$root/dev/pts" "$root/run/lock"
mount -t tmpfs shm "$root/dev/shm"
mount -t devpts pts "$root/dev/pts"
ln -s /proc/self/fd "$root/dev/fd"
ln -s fd/0 "$root/dev/stdin"
ln -s fd/1 "$root/dev/stdout"
ln -s fd/2 "$root/dev/stderr"
hostname rig
ip link set lo up

# show HOST_PATH GUEST_PATH
show() {
    mkdir -p "$root$2"
    mount -o bind "/host$1" "$root$2"
}

# share TAG GUEST_PATH
share() {
    mkdir -p "$root$2"
    mount -t 9p -o "$plan9,cache=mmap" "$1" "$root$2"
}

network() {
    ip address add 10.0.2.15/24 dev eth0
    ip link set eth0 up
}

boot_shell() {
    mount -o remount,ro root "$root"
    exec switch_root "$root" /run/rig/busybox sh /run/rig/job/main.sh
}

boot_systemd() {
    # The host's mounts and container marks do not describe this machine.
    rm -f "$root/.dockerenv" "$root/etc/fstab" "$root/etc/crypttab"
    cat >"$root/etc/systemd/system/rig-job.service" <<END
[Unit]
Wants=dbus.socket
[Service]
Type=exec
ExecStart=/run/rig/busybox sh /run/rig/job/main.sh
END
    # Work that takes seconds under emulation and that no test needs.
    for unit in ldconfig.service systemd-hwdb-update.service systemd-journal-catalog-update.service \
        systemd-firstboot.service systemd-timesyncd.service lvm2-monitor.service timers.target; do
        ln -sf /dev/null "$root/etc/systemd/system/$unit"
    done
    exec switch_root "$root" /lib/systemd/systemd --unit=rig-job.service
}

share job /run/rig/job
cp /bin/busybox "$root/run/rig/busybox"
# shellcheck source=/dev/null
. "$root/run/rig/job/boot.sh"
