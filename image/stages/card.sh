#!/bin/bash
# card.sh IMAGE BOOT: a card with the files of BOOT on a FAT partition, and a small, empty data partition.
set -euo pipefail
card=$1 boot=$2
start_mib=4 boot_mib=768 data_mib=128

truncate --size=$((start_mib + boot_mib + data_mib))M "$card"
sfdisk --quiet "$card" <<TABLE
label: dos
start=${start_mib}MiB, size=${boot_mib}MiB, type=c, bootable
start=$((start_mib + boot_mib))MiB, type=83
TABLE

mformat -i "$card@@${start_mib}M" -F -c 8 -v DOORWARD -T $((boot_mib * 2048)) -h 64 -s 32 -H $((start_mib * 2048)) ::
mcopy -i "$card@@${start_mib}M" -s "$boot"/* ::

# Laid out for the size that it will grow to. systemd-tmpfiles gives the folders their owners at boot.
mkdir -p "$card.data"/{doorward,site,system}
chmod 700 "$card.data/system"
mke2fs -q -t ext4 -T default -b 4096 -i 262144 -J size=16 -L doorward-data -d "$card.data" \
    -E offset=$(((start_mib + boot_mib) << 20)) "$card" ${data_mib}M
rm -r "$card.data"
