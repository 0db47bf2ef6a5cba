"""Who names whom in the card database, so that no change leaves a name with nothing behind it.

Doors are not checked here: one that was dropped from the site file may stay in the data, and come back.
"""

import re
from collections.abc import Iterator, Mapping
from itertools import islice
from math import isfinite
from typing import TypeVar

from controller.access.records import ALWAYS, EVERYWHERE, Change, DoorRules, Group, Holder, Schedule
from controller.access.roster import Roster
from controller.admin.edits import Conflict, Ground
from hal.errors import BadInput

V = TypeVar("V")

TIME = re.compile(r"([01][0-9]|2[0-3]):[0-5][0-9]")
MAX_WINDOWS = 100
USERS_NAMED = 5


def check_references(change: Change, ground: Ground) -> None:
    """Refuse a change that names what will not exist, or deletes what will still be named.

    The cost follows the size of the change, unless it deletes a group.
    """
    roster = Roster() if change.replace else ground.roster
    _check_new_rules(change, roster)
    _check_new_people(change, roster)
    for name in _deleted(change.schedules):
        _refuse_if_used(f'schedule "{name}"', _schedule_users(name, change, roster))
    for name in _deleted(change.groups):
        _refuse_if_used(f'group "{name}"', _group_users(name, change, roster, ground))
    for holder in _deleted(change.holders):
        cards = (record.card for record in roster.cards_of(holder) if record.card not in change.cards)
        _refuse_if_used(f"holder {holder}", (f"card {card}" for card in cards))


def schedules_of(rules: DoorRules) -> dict[str, str]:
    """The schedules that a door's rules follow, by what each is for."""
    named = {"PIN": rules.pin, "hold-open": rules.hold_open, "two-person": rules.two_person}
    return {rule: schedule for rule, schedule in named.items() if schedule is not None}


def check_windows(schedule: Schedule) -> None:
    where = f'schedule "{schedule.name}"'
    if len(schedule.windows) > MAX_WINDOWS:
        raise BadInput(f"{where} has {len(schedule.windows)} windows, and the limit is {MAX_WINDOWS}")
    for window in schedule.windows:
        if not window.days:
            raise BadInput(f"{where} has a window with no days")
        if not TIME.fullmatch(window.start):
            raise BadInput(f"{where}: a window starts between 00:00 and 23:59, not at {window.start!r}")
        if not TIME.fullmatch(window.end) and window.end != "24:00":
            raise BadInput(f"{where}: a window ends between 00:00 and 24:00, not at {window.end!r}")


def check_passback_time(rules: DoorRules) -> None:
    seconds = rules.passback_seconds
    if seconds is not None and not (isfinite(seconds) and seconds > 0):
        raise BadInput(f'door "{rules.door}": the time after which passback is forgiven must be above zero')


def _check_new_rules(change: Change, roster: Roster) -> None:
    def need(schedule: str, user: str) -> None:
        if schedule != ALWAYS and not _will_exist(schedule, change.schedules, roster.schedules):
            raise BadInput(f'{user} names the schedule "{schedule}", which does not exist')

    for schedule in filter(None, change.schedules.values()):
        check_windows(schedule)
    for group in filter(None, change.groups.values()):
        for permit in group.permits:
            need(permit.schedule, f'group "{group.name}"')
    for rules in filter(None, change.door_rules.values()):
        check_passback_time(rules)
        for rule, name in schedules_of(rules).items():
            need(name, f'the {rule} rule of door "{rules.door}"')


def _check_new_people(change: Change, roster: Roster) -> None:
    for holder in filter(None, change.holders.values()):
        for group in holder.groups:
            if group != EVERYWHERE and not _will_exist(group, change.groups, roster.groups):
                raise BadInput(f'{_called(holder)} is in the group "{group}", which does not exist')
    for record in filter(None, change.cards.values()):
        if not _will_exist(record.holder, change.holders, roster.holders):
            raise BadInput(f"card {record.card} belongs to the holder {record.holder}, who does not exist")


def _schedule_users(name: str, change: Change, roster: Roster) -> Iterator[str]:
    for group in roster.groups.values():
        if group.name not in change.groups and _follows(group, name):
            yield f'group "{group.name}"'
    for rules in roster.door_rules.values():
        for rule, schedule in schedules_of(rules).items():
            if schedule == name and rules.door not in change.door_rules:
                yield f'the {rule} rule of door "{rules.door}"'


def _group_users(name: str, change: Change, roster: Roster, ground: Ground) -> Iterator[str]:
    for reader, plan in ground.plan.readers.items():
        if plan.enrol and plan.enrol_group == name:
            yield f'enrol_group of reader "{reader}"'
    for shard in roster.holders.shards:
        for holder in shard.values():
            if name in holder.groups and holder.id not in change.holders:
                yield _called(holder)


def _refuse_if_used(what: str, users: Iterator[str]) -> None:
    if some := list(islice(users, USERS_NAMED + 1)):
        listed = ", ".join(some[:USERS_NAMED]) + (" and others" if len(some) > USERS_NAMED else "")
        raise Conflict(f"{what} is used by {listed}; change that first")


def _follows(group: Group, schedule: str) -> bool:
    return any(permit.schedule == schedule for permit in group.permits)


def _will_exist(key: str, changed: Mapping[str, V | None], present: Mapping[str, V]) -> bool:
    return changed[key] is not None if key in changed else key in present


def _deleted(changed: Mapping[str, V | None]) -> list[str]:
    return [key for key, record in changed.items() if record is None]


def _called(holder: Holder) -> str:
    return f'holder "{holder.name}"' if holder.name else f"holder {holder.id}"
