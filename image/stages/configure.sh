#!/bin/bash
# configure.sh OUT BOARD PACKAGES: run the packages' install scripts in an arm64 guest, giving OUT/root.tar.
set -euo pipefail
out=$1 board=$2 packages=$3
here=$(dirname "$0")
guest=$out/guest

"$here/initramfs.sh" "$guest" "$board" "$here/configure-guest.sh" virtio_blk
cp -a "$packages/tree" "$guest/target"
mkdir "$guest/target/debs"

# Decompressing is the slowest thing that an emulated dpkg would do, so do it here.
for deb in "$packages"/debs/*.deb; do
    echo 2.0 >"$out/debian-binary"
    dpkg-deb --ctrl-tarfile "$deb" >"$out/control.tar"
    dpkg-deb --fsys-tarfile "$deb" >"$out/data.tar"
    ar rc "$guest/target/debs/$(basename "$deb")" "$out"/{debian-binary,control.tar,data.tar}
done
(cd "$guest" && find . | cpio --quiet --create --format=newc --owner=0:0) >"$out/initramfs"

truncate --size=1G "$out/root.tar"
qemu-system-aarch64 -M virt -cpu cortex-a53 -smp 2 -m 3G -nic none -display none -no-reboot \
    -serial "file:$out/console.log" -kernel "$board"/tree/boot/vmlinuz-* -initrd "$out/initramfs" \
    -append "console=ttyAMA0 quiet panic=-1" -drive "file=$out/root.tar,format=raw,if=virtio,cache=unsafe"
if ! grep -q '^packages configured' "$out/console.log"; then
    tail -n 40 "$out/console.log" >&2
    exit 1
fi
rm -r "$guest" "$out"/{initramfs,debian-binary,control.tar,data.tar}
