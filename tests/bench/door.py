"""From a card's last byte to the strike command: `doorward run` beside a bare pyserial loop."""

import asyncio
import tempfile
from contextlib import ExitStack
from datetime import date
from pathlib import Path

from msgspec.structs import replace

from controller.access.records import Change, DoorRules, Group, Holiday, Interlock, Permit, Schedule, Window
from controller.store.database import CardDatabase
from tests.bench.contest import Contestant, frames_of, take_turns
from tests.bench.sample_data import LARGE, folder_with, report, report_ratio

ROUNDS = 1000
EVERY_DAY = ("mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday")


async def add_every_rule(folder):
    """Each card then has to pass every check, and does."""
    database = CardDatabase.open(folder)
    roster, dates = database.roster, {"valid_from": date(2020, 1, 1), "valid_until": date(2090, 1, 1)}
    change = Change(
        cards={card: replace(record, uses=1000, **dates) for card, record in roster.cards.items()},
        holders={
            key: replace(holder, groups=("lab", "staff"), **dates) for key, holder in roster.holders.items()
        },
        schedules={
            "day": Schedule("day", (Window(EVERY_DAY, "00:00", "24:00"),)),
            "feasts": Schedule("feasts", (Window(("holiday",), "22:00", "06:00"),)),
        },
        holidays={"past": Holiday("past", date(2020, 12, 25))},
        groups={
            "lab": Group("lab", (Permit("inner", "day"),)),
            "staff": Group("staff", (Permit("inner", "day"), Permit("front", "day"))),
        },
        door_rules={"front": DoorRules("front", "feasts", None, False, "feasts", "hard", 60)},
        interlocks={"trap": Interlock("trap", ("front", "inner"))},
    )
    await database.commit(change)
    await database.close()


def main():
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as held:

        def service(name, count, *, contacts=False, rules=False, in_one_piece=False):
            folder = folder_with(Path(scratch, name), count)
            if rules:
                asyncio.run(add_every_rule(folder))
            return held.enter_context(Contestant(frames_of(count), in_one_piece=in_one_piece)).start_service(
                folder, contacts=contacts
            )

        sizes = {count: service(str(count), count) for count in (10, 100_000, LARGE)}
        plain, ruled = (
            service("plain", 1000, contacts=True),
            service("ruled", 1000, contacts=True, rules=True),
        )
        bare = held.enter_context(Contestant(frames_of(10))).start_bare()
        usb = service("usb", 1000, in_one_piece=True)
        bare_usb = held.enter_context(Contestant(frames_of(10), in_one_piece=True)).start_bare()
        take_turns([bare, *sizes.values(), plain, ruled, bare_usb, usb], lambda: len(bare.times) < ROUNDS)

    micro = {"unit": "µs", "scale": 1e6}
    for count, each in sizes.items():
        report_ratio(
            f"Median at {count:,} cards / bare pyserial loop", bare.median, each.median, 1.5, **micro
        )
        report(f"  99th percentile at {count:,} cards / the loop's", f"{each.p99 / bare.p99:.2f}x")
    report_ratio(f"Median at {LARGE:,} cards / at 10", sizes[10].median, sizes[LARGE].median, 1.1, **micro)
    report_ratio("Median, the frame in one piece / bare loop", bare_usb.median, usb.median, 1.5, **micro)
    report_ratio("Median with every rule / with none", plain.median, ruled.median, 1.25, **micro)


if __name__ == "__main__":
    main()
