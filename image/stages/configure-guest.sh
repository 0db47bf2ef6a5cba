#!/bin/busybox sh
# shellcheck shell=dash
# Process 1 of the guest that configures the packages. Any failure ends it, and with it the guest.
set -eu
/bin/busybox --install -s /bin
mount -t devtmpfs dev /dev
mount -t proc proc /proc
while read -r module; do insmod "$module"; done </modules.txt
mount --bind /target /target
mount --bind /dev /target/dev
mount -t proc proc /target/proc

chroot /target /bin/sh -eu <<'INSIDE'
export PATH=/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive LC_ALL=C.UTF-8 SYSTEMD_OFFLINE=1
printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d
chmod +x /usr/sbin/policy-rc.d
ln -s mawk /usr/bin/awk
# With these in place the SSH server makes no host keys, which every copy of the image would share.
touch /etc/ssh/ssh_host_rsa_key /etc/ssh/ssh_host_ecdsa_key /etc/ssh/ssh_host_ed25519_key

dpkg="dpkg --force-unsafe-io --force-confnew"
$dpkg --force-depends --install /debs/base-passwd_* /debs/base-files_* </dev/null
$dpkg --force-depends --unpack /debs/*.deb </dev/null
$dpkg --configure --pending </dev/null
rm -r /debs /usr/sbin/policy-rc.d /etc/ssh/ssh_host_*
INSIDE

umount /target/dev /target/proc
chroot /target /usr/bin/tar --create --numeric-owner --blocking-factor=2048 --directory=/ . >/dev/vda
sync
echo "packages configured"
poweroff -f
