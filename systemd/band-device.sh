#!/bin/bash
# The work of bandd-unlocked@.service and bandd-map@.service.
set -euo pipefail

bandctl=${BANDCTL:-bandctl}
readonly exit_unreachable=4 exit_try_later=10

die() {
    echo "$*" >&2
    exit 1
}

# Sets $band_json once the band can be read. A late drive or daemon is waited for; a typo is not.
wait_for_band() {
    local status reason reported=
    while :; do
        status=0
        band_json=$("$bandctl" band show "$disk" "$band" --json --retries 0) || status=$?
        reason=$(jq -r '.detail // (select(.read_lock == "locked") | "it is locked")' <<<"$band_json")
        case $status in
        0) [[ $reason ]] || return 0 ;;
        "$exit_unreachable" | "$exit_try_later") ;;
        *) die "cannot use band $band of $disk: $reason" ;;
        esac
        [[ $reason == "$reported" ]] || echo "waiting for band $band of $disk: $reason"
        reported=$reason
        sleep 2
    done
}

# udev could not read the band while it was locked, so it knows no file system there.
probe_drive() {
    local path
    path=$("$bandctl" disk show "$disk" --json | jq -r 'select(.band_provider == "opal").path')
    [[ -z $path ]] ||
        udevadm trigger --settle --action=change --subsystem-match=block --parent-match="$path"
}

# Connects a free NBD device to the disk's export, and notes it for unmap.
connect() {
    local fields uri sector_bytes socket output
    fields=$("$bandctl" disk show "$disk" --json | jq -r '"\(.sector_size) \(.nbd_uri)"')
    read -r sector_bytes uri <<<"$fields"
    [[ $uri == *socket=* ]] ||
        die "$disk has no software bands; for an Opal band use bandd-unlocked@$disk:$band.service"
    socket=${uri#*socket=}
    printf -v socket %b "${socket//%/\\x}"
    output=$(nbd-client -unix "$socket" -name "$disk" -block-size "$sector_bytes")
    [[ $output =~ /dev/nbd[0-9]+ ]] || die "nbd-client named no device: $output"
    nbd_device=${BASH_REMATCH[0]}
    echo "$nbd_device" >"$record"
}

map() {
    local fields offset_bytes length_bytes write_lock options=()
    hash nbd-client dmsetup || die "install the packages nbd-client and dmsetup"
    # What an earlier run could not remove leads to a daemon that may be gone.
    unmap
    wait_for_band
    fields=$(jq -r '"\(.offset) \(.length) \(.write_lock)"' <<<"$band_json")
    read -r offset_bytes length_bytes write_lock <<<"$fields"
    [[ $write_lock != locked ]] || options=(--readonly)
    connect
    dmsetup create "$name" "${options[@]}" \
        --table "0 $((length_bytes / 512)) linear $nbd_device $((offset_bytes / 512))"
}

unmap() {
    [[ -e $record ]] || return 0
    if dmsetup info "$name" &>/dev/null; then
        dmsetup remove --retry "$name" || die "/dev/mapper/$name is in use; unmount it first"
    fi
    # The record goes first: once disconnected, the device may be given to somebody else.
    nbd_device=$(<"$record")
    rm "$record"
    nbd-client -d "$nbd_device"
}

[[ $# == 2 && $1 =~ ^(wait|map|unmap)$ ]] || die "usage: ${0##*/} wait|map|unmap DISK:BAND"
[[ $2 =~ ^([A-Za-z0-9._-]+):([A-Za-z0-9._-]+)$ ]] ||
    die "\"$2\" is not DISK:BAND; if the label has more than letters, digits, '.', '_' and '-'," \
        "use the band's number"
disk=${BASH_REMATCH[1]} band=${BASH_REMATCH[2]} name=bandd-$2 record=/run/bandd-map-$2

case $1 in
wait)
    wait_for_band
    probe_drive
    ;;
*) "$1" ;;
esac
