#!/bin/bash
# place.sh put|remove ROOT: this folder's files, in their places under ROOT. The image and install.sh share it.
set -euo pipefail
here=$(dirname "$0")

while read -r mode file place; do
    [[ $place != */ ]] || place+=$file
    case $1 in
    put) install -D --mode="$mode" "$here/$file" "$2/$place" ;;
    remove) rm -f "$2/$place" ;;
    esac
done <<'FILES'
644 doorward.service       usr/lib/systemd/system/
644 doorward-web.service   usr/lib/systemd/system/
644 doorward-root.socket   usr/lib/systemd/system/
644 doorward-root@.service usr/lib/systemd/system/
644 watchdog.conf          usr/lib/systemd/system.conf.d/60-doorward-watchdog.conf
644 doorward.sysusers      usr/lib/sysusers.d/doorward.conf
644 doorward.tmpfiles      usr/lib/tmpfiles.d/doorward.conf
644 60-doorward.rules      usr/lib/udev/rules.d/
755 doorward.sh            usr/bin/doorward
FILES
