"""What clients ask of 250,000 cards and 1,000,000 events, against 1,000 of each; and a long import.

python -m tests.bench.lists
"""

import tempfile
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from controller.access.events import Event
from controller.store.directory import Directory
from controller.store.folder import DataFolder
from controller.store.history import EventFilter, EventReader
from controller.store.lists import preview_import
from controller.store.logfile import LogFile
from controller.store.slices import batches
from tests.bench.sample_data import LARGE, SMALL, folder_with, medians, people, report, report_ratio, seconds

EVENTS = 1_000_000
START = datetime(2030, 1, 1, tzinfo=UTC)
NAME, CARD, _ = list(people(SMALL))[500]


def imports(root):
    def read(count):
        rows = "".join(f"{name},{card},{until}\n" for name, card, until in people(count))
        data = f"Name,Card,Valid until\n{rows}".encode()
        return seconds(lambda: preview_import(data, DataFolder(root / "none")))

    tenth, whole = read(LARGE // 10), read(LARGE)
    report_ratio("import, per row, 250,000 rows against 25,000", tenth * 10, whole, 1.3, "s", 1)


def directories(small, large):
    both = Directory(small), Directory(large)
    both[0].refresh()
    report("indexing 250,000 cards, once", f"{seconds(both[1].refresh):.1f} s")
    for name, ask in {
        "people page": lambda directory: directory.people(),
        "people page, far in": lambda directory: directory.people(after="1:sam"),
        "search for a common name": lambda directory: directory.people("zoe"),
        "search for one letter": lambda directory: directory.people("a"),
        "search for a whole name": lambda directory: directory.people(NAME, limit=1),
        "search for a card": lambda directory: directory.people(CARD),
        "search that finds nothing": lambda directory: directory.people("nobody"),
        "unnamed holders": lambda directory: directory.people(unnamed=True),
        "counts": lambda directory: directory.counts(),
        "rules and one card": lambda directory: directory.roster(CARD),
    }.items():
        report_ratio(f"{name}, 250,000 against 1,000", *medians(*(partial(ask, d) for d in both)), 3)


def fill_log(folder, count):
    """One event a minute, by 20 regulars; each hundredth is a denial."""
    regulars = [(NAME, CARD, None), *people(19)]

    def event(n):
        name, card, _ = regulars[n % 20]
        door = "front" if n % 3 else "lab"
        kind, reason = ("denied", "expired") if n % 100 == 1 else ("granted", None)
        return Event(kind, card, name, f"h{n % 20}", door, door, reason), START.timestamp() + 60 * n

    log = LogFile(folder.events, EVENTS, None)
    for batch in batches(map(event, range(count)), 50_000):
        log.store(batch, {})
    log.close()


def events(small, large):
    fill_log(small, SMALL)
    fill_log(large, EVENTS)
    both, hours = (EventReader(small), EventReader(large)), (START, START + timedelta(hours=12))
    filters = {
        "event page": EventFilter(),
        "events of a kind": EventFilter(kinds=("denied",)),
        "events at a door": EventFilter(door="lab"),
        "events of a kind that a door lacks": EventFilter(door="lab", kinds=("door_forced",)),
        "events of a card": EventFilter(card=CARD),
        "events of a holder": EventFilter(holder="h0"),
        "events of the first hours": EventFilter(since=hours[0], until=hours[1]),
        "events by text": EventFilter(text=NAME[:-2]),
    }
    for name, where in filters.items():
        pages = (partial(reader.page, where, limit=10) for reader in both)
        report_ratio(f"{name}, 1,000,000 against 1,000", *medians(*pages), 3)
    counts = (partial(reader.counts_by_hour, *hours) for reader in both)
    report_ratio("counts by hour, 1,000,000 against 1,000", *medians(*counts), 3)
    report("size of a log of 1,000,000 events", f"{large.events.stat().st_size / 1e6:.0f} MB")


def main():
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        imports(root)
        folders = folder_with(root / "small", SMALL), folder_with(root / "large", LARGE)
        directories(*folders)
        events(*folders)


if __name__ == "__main__":
    main()
