#!/usr/bin/env bash
# What `./dev demo` runs: a daemon on loopback with one virtual disk, and commands to try on it.
set -euo pipefail

top=$(cd "$(dirname "$0")/.." && pwd)
build=${BANDD_BUILD_DIR:-$top/build}
state=${BANDD_DEMO_DIR:-$top/build/demo}
mkdir -p "$state"
state=$(cd "$state" && pwd)
log=$state/bandd.log

start_daemon() {
    local attempt=$state/starting.$$.log
    # A log of its own until it is up, so that a second demo cannot truncate the first one's.
    "$build/bandd" --state-dir "$state" --listen "https://127.0.0.1:${BANDD_DEMO_PORT:-7443}" \
        >"$attempt" 2>&1 &
    daemon=$!
    until grep -qs 'listening on' "$attempt"; do
        if ! kill -0 "$daemon" 2>/dev/null; then
            cat "$attempt" >&2
            rm "$attempt"
            echo "For another port or directory, set BANDD_DEMO_PORT or BANDD_DEMO_DIR." >&2
            exit 1
        fi
        sleep 0.05
    done
    mv "$attempt" "$log"
    url=$(<"$state/url")
}

stop_daemon() {
    trap '' INT TERM
    kill "$daemon" 2>/dev/null || true
    wait "$daemon" && echo "Stopped. Everything is kept in $state for the next run."
}

api() {
    curl -K "$state/curlrc" "${@:2}" "$url/v1$1"
}

# The token stays in a file, out of every argument list and shell history.
write_curlrc() {
    (
        umask 077
        printf '%s\n' silent show-error 'write-out = "\n"' "cacert = \"$state/tls.crt\"" \
            "header = \"Authorization: Bearer $(<"$state/admin.token")\"" >"$state/curlrc"
    )
}

export_uri() {
    api /disks/demo | jq -r '.nbd_uri // empty'
}

seed_disk() {
    api '/disks/demo?confirm=demo' -X DELETE
    api /disks -f -d '{"id": "demo", "size": "1GiB"}'
    api /disks/demo/activate -f -X POST
    api /disks/demo/bands -f -d '{"label": "db", "offset": "64MiB", "length": "256MiB"}'
    api /disks/demo/bands -f -d '{"label": "archive", "offset": "384MiB", "length": "192MiB"}'
    qemu-io -f raw "$(export_uri)" -c 'write -P 1 0 8M' -c 'write -P 2 64M 40M' \
        -c 'write -P 3 160M 12M' -c 'write -P 4 384M 24M' -c 'write -P 5 512M 4M'
    api /disks/demo/bands/archive/lock -f -X POST
    touch "$state/seeded"
}

print_tour() {
    local curl disk=$url/v1/disks/demo io
    curl="curl -K $(printf %q "$state/curlrc")"
    io="qemu-io -f raw '$(export_uri)'"
    cat <<END

bandd is running at $url with the 1 GiB virtual disk "demo". Paste into another terminal:

  # See what is allocated, trim 4 MiB, and see the map change.
  $curl $disk/allocation
  $curl $disk/trim -d '{"ranges": [{"offset": 0, "length": "4MiB"}]}'
  $curl $disk/allocation

  # Create a band and write to it.
  $curl $disk/bands -d '{"label": "mine", "offset": "768MiB", "length": "64MiB"}'
  $io -c 'write -P 0x5a 768M 1M'

  # Lock it: the read fails.
  $curl $disk/bands/mine/lock -X POST
  $io -c 'read -P 0x5a 768M 1M'

  # Rekey and unlock it: the data is intact.
  $curl $disk/bands/mine/rekey -X POST
  $curl $disk/bands/mine/unlock -X POST
  $io -c 'read -P 0x5a 768M 1M'

  # The same API from the command-line client.
  $(printf '%q --state-dir %q' "$build/bandctl" "$state") map demo

Dashboard, signed in (the certificate is self-signed): $url/#token=$(<"$state/admin.token")
The log is $log. Ctrl-C stops the daemon.
END
}

start_daemon
trap stop_daemon EXIT
trap 'exit 0' INT TERM
write_curlrc
[[ -e $state/seeded ]] || seed_disk >/dev/null
print_tour
wait "$daemon"
