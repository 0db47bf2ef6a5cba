#!/bin/bash
# root.sh SQUASHFS BOARD BASE LIBRARIES APP: the read-only root. Runs as root or under fakeroot, for the owners.
set -euo pipefail
squashfs=$1 board=$2/tree base=$3 libraries=$4 app=$5
image=$(dirname "$0")/..
root=$squashfs.tree

mkdir "$root"
tar --extract --numeric-owner --same-permissions --file "$base/root.tar" --directory "$root"
cd "$root"
rm -rf usr/share/{man,info,locale,lintian,bash-completion,zsh} var/log/*.log var/cache/* var/lib/dbus/machine-id
find usr/share/doc -type f ! -name copyright -delete
: >etc/machine-id

# The kernel's modules, less those for hardware that a door controller never has, and the radio's firmware.
cp -r "$board/usr/lib/modules" usr/lib/
kernel=$(ls usr/lib/modules)
rm -r "usr/lib/modules/$kernel"/kernel/{sound,net/bluetooth,fs/{btrfs,ocfs2,xfs}} \
    "usr/lib/modules/$kernel"/kernel/drivers/{ata,bluetooth,gpu,iio,infiniband,md,media,staging,target}
find "usr/lib/modules/$kernel"/kernel/drivers/net/{ethernet,wireless} -mindepth 1 -maxdepth 1 ! -name broadcom \
    -exec rm -r {} +
depmod --basedir "$root/usr" "$kernel"
(cd "$board" && cp -r --parents usr/lib/firmware/{brcm/brcmfmac,cypress/cyfmac}434* "$root" &&
    cp --parents usr/share/doc/{linux-image-"$kernel",raspi-firmware,firmware-brcm80211,wireless-regdb,busybox-static}/copyright "$root")
cp "$board/usr/lib/firmware/regulatory.db-debian" usr/lib/firmware/regulatory.db
cp "$board/usr/lib/firmware/regulatory.db.p7s-debian" usr/lib/firmware/regulatory.db.p7s

# A virtual environment that also sees Debian's python3-spidev, which has no wheel.
mkdir -p opt/doorward/{bin,lib/python3.13/site-packages}
cp -r "$libraries"/site-packages/. "$app"/. opt/doorward/lib/python3.13/site-packages
printf 'home = /usr/bin\ninclude-system-site-packages = true\n' >opt/doorward/pyvenv.cfg
ln -s /usr/bin/python3.13 opt/doorward/bin/python
printf '#!/opt/doorward/bin/python -I\nfrom controller.cli.main import main\n\nmain()\n' >opt/doorward/bin/doorward
chmod +x opt/doorward/bin/doorward

cp -r "$image"/root/. .
"$image/../systemd/place.sh" put "$root"
mkdir -p boot/firmware data etc/doorward var/lib/doorward
ln -sf ../run/systemd/resolve/stub-resolv.conf etc/resolv.conf
ln -sf ../usr/share/zoneinfo/UTC etc/localtime

# The data partition outlives this root, so its owners must have the same numbers in every release.
sed -i 's/^u doorward -/u doorward 800/; s/^u doorward-web -/u doorward-web 801/' usr/lib/sysusers.d/doorward.conf
systemd-sysusers --root "$root" doorward.conf 2>/dev/null

rm -r etc/systemd/system/* etc/init.d etc/rc?.d
systemctl --quiet --root "$root" enable doorward{,-web,-setup,-setup-code}.service doorward-root.socket \
    systemd-{networkd,resolved,timesyncd}.service ssh.service getty@tty1.service fstrim.timer
systemctl --quiet --root "$root" disable systemd-networkd-wait-online.service
mkdir etc/systemd/system/sys-subsystem-net-devices-wlan0.device.wants
ln -s /usr/lib/systemd/system/wpa_supplicant@.service \
    etc/systemd/system/sys-subsystem-net-devices-wlan0.device.wants/wpa_supplicant@wlan0.service
# These would redo at every boot what the build has done, or put a login on a reader's port.
for unit in ldconfig systemd-{firstboot,hwdb-update,journal-catalog-update,sysusers,update-done} serial-getty@; do
    ln -s /dev/null "etc/systemd/system/$unit.service"
done
# It would open SSH on other sockets than the one that a key turns on.
mkdir -p etc/systemd/system-generators
ln -s /dev/null etc/systemd/system-generators/systemd-ssh-generator

mksquashfs "$root" "$squashfs" -quiet -no-progress -noappend -no-xattrs -comp zstd -Xcompression-level 9
rm -rf "$root"
