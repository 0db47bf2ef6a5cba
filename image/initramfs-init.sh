#!/bin/busybox sh
# shellcheck shell=dash
# Mounts the release's read-only root, a file on the boot partition, with /etc and /var writable in memory.
# A failure ends process 1, and the kernel then restarts the Pi.
set -eu
/bin/busybox --install -s /bin
mount -t devtmpfs dev /dev
mount -t proc proc /proc
while read -r module; do insmod "$module" || true; done </modules.txt

release=$(sed -n 's/.*doorward\.release=\([^ ]*\).*/\1/p' /proc/cmdline)
tries=0
until boot=$(findfs LABEL=DOORWARD 2>/dev/null); do
    [ $((tries += 1)) -lt 600 ] || { echo "no partition is labelled DOORWARD" && exit 1; }
    sleep 0.1
done

mkdir -p /boot /root /memory
mount -t vfat -o ro,noatime,nodev,nosuid,noexec,umask=077 "$boot" /boot
mount -t squashfs -o ro,loop "/boot/$release/root.squashfs" /root
mount -t tmpfs -o size=32m,mode=755 memory /memory
for folder in etc var; do
    mkdir /memory/$folder /memory/$folder.work
    mount -t overlay -o "lowerdir=/root/$folder,upperdir=/memory/$folder,workdir=/memory/$folder.work" \
        overlay /root/$folder
done
mount --move /boot /root/boot/firmware
mount --move /dev /root/dev
mount --move /proc /root/proc
exec switch_root /root /usr/lib/doorward/mount-data "$boot"
