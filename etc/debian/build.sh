#!/bin/bash
# Packs a finished build as a .deb, and prints its path. It needs no root and installs nothing.
# DEBEMAIL and DEBFULLNAME name its maintainer, as for Debian's own tools.
set -euo pipefail
umask 022

if (($# < 1 || $# > 2)) || [[ ! -x $1/bandd || ! -x $1/bandctl ]]; then
    echo "usage: $0 BUILD_DIR [OUTPUT_DIR]; run ./dev build first" >&2
    exit 2
fi
here=$(dirname "$(realpath "$0")")
build=$(realpath "$1")
output=$(realpath "${2:-$1}")
if grep -qE '^(BANDD_(TESTING|FUZZING):BOOL=(ON|1|TRUE)|BANDD_SANITIZE:STRING=.)' "$build/CMakeCache.txt"; then
    echo "$1 is a test build, with fault points or sanitizers; pack a release build" >&2
    exit 2
fi
version=$(sed -n 's/^CMAKE_PROJECT_VERSION:STATIC=//p' "$build/CMakeCache.txt")

maintainer=$(sed -n 's/^Maintainer: //p' "$here/control")
if [[ ${DEBEMAIL:-} == *'<'* ]]; then
    maintainer=$DEBEMAIL
elif [[ ${DEBEMAIL:-} ]]; then
    maintainer="${DEBFULLNAME:-${maintainer% <*}} <$DEBEMAIL>"
fi
form='^[^<>[:cntrl:]]+ <[^<>@[:space:]]+@[^<>@[:space:]]+>$'
if [[ ! $maintainer =~ $form ]]; then
    echo "\"$maintainer\" is not NAME <ADDRESS>; correct DEBEMAIL or DEBFULLNAME" >&2
    exit 2
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
root=debian/bandd
DESTDIR=$work/$root cmake --install "$build" --prefix /usr --strip >/dev/null
gzip -9n "$root"/usr/share/man/man*/*
install -m 644 "$here/../../LICENSE" "$root/usr/share/doc/bandd/copyright"

cp "$here/control" debian/
cat >debian/changelog <<END
bandd ($version) unstable; urgency=medium

  * Build of version $version.

 -- $maintainer  $(date -R -d "@${SOURCE_DATE_EPOCH:-$(date +%s)}")
END
gzip -9n <debian/changelog >"$root/usr/share/doc/bandd/changelog.gz"

install -D -m 755 -t "$root/DEBIAN" "$here"/{postinst,prerm,postrm}
echo /etc/bandd/bandd.conf >"$root/DEBIAN/conffiles"
(cd "$root" && find usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)
dpkg-shlibdeps --warnings=0 "$root/usr/sbin/bandd" "$root/usr/bin/bandctl"
dpkg-gencontrol -P"$root" -DMaintainer="$maintainer"

package=$output/bandd_${version}_$(dpkg --print-architecture).deb
dpkg-deb --root-owner-group -Zgzip --build "$root" "$package" >/dev/null
echo "$package"
