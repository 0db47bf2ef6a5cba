#!/bin/bash
# place.sh put|remove ROOT: this folder's files, in their places under ROOT. The image and install.sh share it.
set -euo pipefail
action=$1 root=$2
here=$(dirname "$0")

while read -r file place; do
    [[ $place != */ ]] || place+=$file
    case $action in
    put) install -D --mode=644 "$here/$file" "$root/usr/lib/$place" ;;
    remove) rm -f "$root/usr/lib/$place" ;;
    esac
done <<'FILES'
doorward.service        systemd/system/
doorward-web.service    systemd/system/
doorward-root.socket    systemd/system/
doorward-root@.service  systemd/system/
watchdog.conf           systemd/system.conf.d/60-doorward-watchdog.conf
doorward.sysusers       sysusers.d/doorward.conf
doorward.tmpfiles       tmpfiles.d/doorward.conf
60-doorward.rules       udev/rules.d/
FILES

case $action in
put) mkdir -p "$root/usr/bin" && ln -sf /opt/doorward/bin/doorward "$root/usr/bin/doorward" ;;
remove) rm -f "$root/usr/bin/doorward" ;;
esac
