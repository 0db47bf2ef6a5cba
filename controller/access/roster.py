"""The whole card database in memory, indexed for decisions."""

from dataclasses import dataclass, field

from controller.access.records import (
    CardRecord,
    Change,
    DoorRules,
    Group,
    Holder,
    Holiday,
    Interlock,
    Schedule,
)
from hal.cards.card import Card

TABLES = ("cards", "holders", "groups", "schedules", "holidays", "door_rules", "interlocks")


@dataclass(slots=True)
class Roster:
    """One object for the life of the service. A change may swap its tables, so nobody keeps one."""

    cards: dict[Card, CardRecord] = field(default_factory=dict)
    holders: dict[str, Holder] = field(default_factory=dict)
    groups: dict[str, Group] = field(default_factory=dict)
    schedules: dict[str, Schedule] = field(default_factory=dict)
    holidays: dict[str, Holiday] = field(default_factory=dict)
    door_rules: dict[str, DoorRules] = field(default_factory=dict)
    interlocks: dict[str, Interlock] = field(default_factory=dict)
    never_held_a_card: bool = True

    def apply(self, change: Change) -> None:
        for name in TABLES:
            table = {} if change.replace else getattr(self, name)
            for key, record in getattr(change, name).items():
                if record is None:
                    table.pop(key, None)
                else:
                    table[key] = record
            setattr(self, name, table)
        if change.replace:
            self.never_held_a_card = change.never_held_a_card
        if self.cards:
            self.never_held_a_card = False

    def cards_of(self, holder: str) -> list[CardRecord]:
        return [record for record in self.cards.values() if record.holder == holder]
