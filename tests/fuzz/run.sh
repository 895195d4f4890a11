#!/usr/bin/env bash
# run.sh BUILD_DIR [LIBFUZZER_OPTION...]: runs each target, and keeps its corpus for the next run.
set -euo pipefail
here=$(dirname "$0")
build=$1

mkdir -p "$build/corpus/fuzz_ioctl"
jq -r '.vectors[] | "\(.name) \(.input_hex | ascii_upcase)"' "$here/../unit/ioctl-vectors.json" |
    while read -r name hex; do
        basenc --base16 -d <<<"$hex" >"$build/corpus/fuzz_ioctl/$name"
    done

for source in "$here"/fuzz_*.c; do
    name=$(basename "$source" .c)
    log=$build/$name.log
    mkdir -p "$build/corpus/$name"
    # clang 14's sanitizers crash at random under the address randomisation of newer kernels.
    if ! setarch "$(uname -m)" -R "$build/$name" "-artifact_prefix=$build/$name-" "${@:2}" \
        "$build/corpus/$name" >"$log" 2>&1; then
        tail -n 60 "$log"
        exit 1
    fi
    echo "$name: $(tail -n 1 "$log")"
done
