"""The notice that the card database was found damaged. It is kept until an admin has dealt with it."""

import time

import msgspec

from controller.store import disk
from controller.store.folder import DataFolder
from hal.errors import DoorwardError


class Damage(msgspec.Struct, frozen=True):
    problem: str
    saved_at: float | None  # of the copy that is now in use; None if there was no good one
    complete: bool  # the journals held every change since that copy

    @property
    def message(self) -> str:
        found = f"The card database was damaged ({self.problem}) and has been set aside."
        if self.saved_at is None:
            return f"{found} There is no good copy, so its cards open nothing: restore a backup."
        when = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(self.saved_at))
        used = f"The last good copy is in use; it is from {when}, {_age(time.time() - self.saved_at)}."
        if self.complete:
            return f"{found} {used} The journal held every change, so none was lost."
        return f"{found} {used} Cards revoked since then are valid again: check the list."


def _age(seconds: float) -> str:
    if seconds < 0:
        return "which is later than the clock says it is now"
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit} old"
    return f"{seconds:.0f} seconds old"


def read_notice(folder: DataFolder) -> Damage | None:
    try:
        return msgspec.json.decode(folder.damage_notice.read_bytes(), type=Damage)
    except (OSError, ValueError, msgspec.DecodeError):
        return None


def refuse_a_lost_list(folder: DataFolder) -> None:
    """A nightly backup or export must not save an empty list over the last good one."""
    if (damage := read_notice(folder)) and damage.saved_at is None:
        raise DoorwardError(
            "nothing was saved, because the card list was lost; restore a backup, or accept the list "
            "as it is by acknowledging the alarm, in the browser or with `doorward alarms clear`"
        )


def write_notice(folder: DataFolder, damage: Damage) -> None:
    disk.atomic_write(folder.damage_notice, msgspec.json.encode(damage))
