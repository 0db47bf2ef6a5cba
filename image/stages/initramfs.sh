#!/bin/bash
# initramfs.sh OUT BOARD INIT MODULE...: a tree with busybox, INIT, and /modules.txt, the order to load them in.
set -euo pipefail
out=$1 board=$2/tree init=$3
shift 3

kernel=$(ls "$board/usr/lib/modules")
mkdir -p "$out"/{bin,dev,modules,proc,sys}
install "$board/usr/bin/busybox" "$out/bin/"
install "$init" "$out/init"
modprobe --config /dev/null --dirname "$board/usr" --set-version "$kernel" --show-depends --all "$@" |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
    while read -r module; do
        name=modules/$(basename "$module" .xz)
        xz --decompress --stdout "$module" >"$out/$name"
        echo "/$name"
    done >"$out/modules.txt"
