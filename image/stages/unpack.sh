#!/bin/bash
# unpack.sh OUT PACKAGE...: Debian arm64 packages and their dependencies, as OUT/debs and unpacked in OUT/tree.
# No code from the packages runs.
set -euo pipefail
out=$1
shift

mkdir "$out/debs"
# shellcheck disable=SC2016 # mmdebstrap expands the hook
DEBS=$out/debs mmdebstrap --quiet --mode=chrootless --variant=extract --arch=arm64 \
    --skip=check/qemu,check/chrootless --keyring="$KEYRING" "${@/#/--include=}" \
    --extract-hook='cp "$1"/var/cache/apt/archives/*.deb "$DEBS"' \
    trixie "$out/tree" \
    "deb $MIRROR trixie main non-free-firmware" \
    "deb $SECURITY_MIRROR trixie-security main non-free-firmware"

# mmdebstrap lends the tree these from the build machine.
rm -rf "$out"/tree/etc/{apt,hostname,resolv.conf} "$out"/tree/var/{cache,lib}/apt
kernel=$(find "$out/tree/usr/lib" -maxdepth 2 -path '*/modules/*' -printf %f)
if [[ $kernel ]]; then
    depmod --basedir "$out/tree/usr" "$kernel"
fi
