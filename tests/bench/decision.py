"""What the rules add between a card and its lock, without the wire: `python -m tests.bench.decision`."""

import statistics
import sys
import time
from datetime import date

from controller.access.plan import DoorPlan
from controller.access.records import CardRecord, Change, Holder, Holiday, Interlock
from tests.controller.access.world import World, plan_of, reader

CARDS = 100_000
ROUNDS = 20_000


class Timed(World):
    def unlock(self, door, seconds):
        self.unlocked_at = time.perf_counter_ns()

    def ignore(self, *_):
        pass

    lock = log = signal = remember = ignore


def site(*, rules):
    readers = {"front": reader(direction="in" if rules else None, keypad=True)}
    world = Timed(plan_of(readers, front=DoorPlan(has_contact=True), inner=DoorPlan(has_contact=True)))
    dates = {"valid_from": date(2020, 1, 1), "valid_until": date(2040, 1, 1)} if rules else {}
    groups = ("lab", "staff") if rules else ("everywhere",)
    names = [f"em:{number:010X}" for number in range(CARDS)]
    cards = {name: CardRecord(name, name, uses=1000 if rules else None, **dates) for name in names}
    world.apply(Change(cards=cards, holders={name: Holder(name, "", groups, **dates) for name in names}))
    if rules:
        world.schedule("day", "daily 00:00-24:00")
        world.schedule("feasts", "holiday 22:00-06:00")
        world.group("lab", inner="day")
        world.group("staff", inner="day", front="day")
        world.rules(pin="feasts", two_person="feasts", passback="hard", passback_seconds=60)
        world.apply(
            holidays={"h": Holiday("h", date(2020, 12, 25), yearly=True)},
            interlocks={"trap": Interlock("trap", ("front", "inner"))},
        )
    return world, names


def main():
    sites = {"no rules": site(rules=False), "every rule": site(rules=True)}
    times = {label: [] for label in sites}
    for number in range(ROUNDS):
        for label, (world, names) in sites.items():
            world.wait(4)
            card, now, world.unlocked_at = names[number * 7919 % CARDS], world.now, None
            start = time.perf_counter_ns()
            world.panel.card("front", card, now)
            times[label].append(world.unlocked_at - start)
            world.walk_through()
    for label, taken in times.items():
        print(f"{label:<12}{statistics.median(taken) / 1000:6.1f} µs from the card to the unlock (median)")

    world, _ = sites["no rules"]
    before = sys.getallocatedblocks()
    for number in range(1_000_000):
        world.panel.card("front", f"epc:{number:024X}", world.now)
    grown = sys.getallocatedblocks() - before
    print(f"{grown:+} blocks of memory after a million unknown cards (target: under 5,000)")


if __name__ == "__main__":
    main()
