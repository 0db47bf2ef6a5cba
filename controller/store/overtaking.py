"""Revocations that take effect while another change is under way, and how the two are joined.

A revocation carries whole records, as they were before the other change. Were it simply applied again, it
would put back whatever the other change took away from them. So only its difference is applied.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from msgspec.structs import asdict, replace

from controller.access.records import CardState, Change, Record
from controller.access.roster import Roster
from controller.store.slices import KEYS

_RESTRICTIONS = ("door_rules", "interlocks")  # without such a record more opens, not less


class Revocation:
    def __init__(self, change: Change, roster: Roster) -> None:
        """Make it before `change` is applied to `roster`."""
        self.change = change
        self._rows = [
            (table, key, getattr(roster, table).get(key), record) for table, key, record in _rows(change)
        ]

    def after(self, roster: Roster) -> Change:
        """What it comes to if it follows the change that left `roster`."""
        change = Change()
        for table, key, before, ours in self._rows:
            theirs = getattr(roster, table).get(key)
            if before is None or ours is None or (theirs is None and table in _RESTRICTIONS):
                record = ours
            else:
                record = theirs and _joined(before, ours, theirs)
            getattr(change, table)[key] = record
        for holder in (key for key, record in change.holders.items() if record is None):
            change.cards.update({record.card: None for record in roster.cards_of(holder)})
        return change

    def become(self, change: Change) -> None:
        """In place, since its change may yet be saved, or passed on by whoever made it."""
        for table, key, record in _rows(change):
            getattr(self.change, table)[key] = record


def replay(revocations: Iterable[Revocation], roster: Roster) -> list[Change]:
    """Apply each to `roster`, and give what each came to."""
    changes = []
    for revocation in revocations:
        roster.apply(change := revocation.after(roster))
        changes.append(change)
    return changes


def _rows(change: Change) -> Iterator[tuple[str, str, Record | None]]:
    for table in KEYS:
        for key, record in getattr(change, table).items():
            yield table, key, record


def _joined(before: Record, ours: Record, theirs: Record) -> Record:
    old, their = asdict(before), asdict(theirs)
    changed = {field: value for field, value in asdict(ours).items() if value != old[field]}
    fields = {field: _narrower(field, old[field], new, their[field]) for field, new in changed.items()}
    if fields.get("state") is CardState.REMOVED and their["state"] in (CardState.DISABLED, CardState.LOST):
        fields["barred"] = True
    return replace(theirs, **fields)


def _narrower(field: str, old: Any, ours: Any, theirs: Any) -> Any:
    if theirs == old or theirs is None or ours is None:
        return ours
    match field:
        case "valid_from":
            return max(ours, theirs)
        case "valid_until":
            return min(ours, theirs)
        case "groups" | "permits":
            return tuple(each for each in theirs if each in ours or each not in old)
        case "state" if ours is CardState.DISABLED and theirs is not CardState.ACTIVE:
            return theirs
    return ours
