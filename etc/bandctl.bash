# Completion for bandctl, which itself knows its commands, and asks the daemon for disks and bands.
# shellcheck shell=bash

_bandctl() {
    local word candidate candidates words=()
    COMPREPLY=()
    # Bash splits "--url=https://host:7443" at each = and :, so the line is split again here.
    # Without -r, read also takes the backslashes out of "two\ words".
    # shellcheck disable=SC2162
    read -a words <<<"${COMP_LINE:0:COMP_POINT}"
    [[ ${COMP_LINE:0:COMP_POINT} == *[^\\]' ' ]] && words+=("")
    word=${words[-1]}
    [[ $word == --*=* ]] && words=("${words[@]:0:${#words[@]}-1}" "${word%%=*}" "${word#*=}")
    words=("${words[@]/#\~\//$HOME/}")

    candidates=$("${words[0]}" __complete "${words[@]:1}" 2>/dev/null)
    if (($? == 3)); then
        compopt -o default 2>/dev/null
        return 0
    fi
    # Labels come from a disk, so they are quoted, and never pass through compgen's expansion.
    while IFS= read -r candidate; do
        [[ $candidate ]] && printf -v word %q "$candidate" && COMPREPLY+=("$word")
    done <<<"$candidates"
    return 0
}

complete -F _bandctl bandctl
