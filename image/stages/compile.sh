#!/bin/bash
# compile.sh PACKAGES FOLDER: compile the byte code of FOLDER, as the image's Python will find it.
set -euo pipefail
tree=$1/tree folder=$2

qemu-aarch64 -L "$tree" "$tree/usr/bin/python3.13" -I -B -m compileall -q --invalidation-mode unchecked-hash \
    -s "$folder" -p /opt/doorward/lib/python3.13/site-packages "$folder"
