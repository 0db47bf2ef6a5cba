"""Changes that only shut people out. They do not wait behind a long list, or behind a disk that is full."""

from collections.abc import Iterable

from controller.access.records import CardRecord, CardState, Change, Holder, Record
from controller.fleet.replica import Row, rows_of

Place = tuple[str, int]
"""An epoch of the source, and a number in it."""


def only_denies(change: Change) -> bool:
    return all(_denies(table, record) for table, _, record in rows_of(change))


def _denies(table: str, record: Record | None) -> bool:
    if isinstance(record, CardRecord):
        return record.state is not CardState.ACTIVE
    if isinstance(record, Holder):
        return not record.enabled
    return record is None and table in ("cards", "holders")


class AheadOfTurn:
    """The revocations that a follower has applied early. What it then catches up on must not undo them."""

    def __init__(self) -> None:
        self._rows: dict[tuple[str, str], tuple[Place, Row]] = {}

    def add(self, change: Change, place: Place) -> None:
        for row in self.without_overtaken(rows_of(change), place):
            self._rows[row[:2]] = place, row

    def rows(self) -> list[Row]:
        return [row for _, row in self._rows.values()]

    def without_overtaken(self, rows: Iterable[Row], place: Place) -> list[Row]:
        return [
            row for row in rows if not (row[:2] in self._rows and is_after(self._rows[row[:2]][0], place))
        ]

    def reach(self, place: Place) -> bool:
        """Forget those that are ahead no longer, and say whether there were any."""
        count = len(self._rows)
        self._rows = {key: held for key, held in self._rows.items() if is_after(held[0], place)}
        return len(self._rows) < count


def is_after(place: Place, other: Place) -> bool:
    return place[0] == other[0] and place[1] > other[1]
