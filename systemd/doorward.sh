#!/bin/sh
# The `doorward` command of an installed system.
#
# Files that root made in the data folder would be closed to the services. So root's commands run as the
# service's user, keeping only the right to reach root's own files, such as a card list to import.
set -eu
program=/opt/doorward/bin/doorward

command_in() {
    while [ $# -gt 1 ] && { [ "$1" = --config ] || [ "$1" = --data ]; }; do shift 2; done
    for word; do
        case $word in -*) ;; *) echo "$word" && break ;; esac
    done
}

[ "$(id -u)" = 0 ] || exec "$program" "$@"
case $(command_in "$@") in
appliance | doctor) exec "$program" "$@" ;;
admins | web) user=doorward-web ;;
*) user=doorward ;;
esac
umask 027
exec setpriv --reuid=$user --regid=$user --init-groups --securebits=+no_setuid_fixup \
    --inh-caps=+dac_override --ambient-caps=+dac_override "$program" "$@"
