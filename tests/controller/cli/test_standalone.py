"""Which cards a module may be trusted with. tests/scenarios/test_nano_u.py runs the commands."""

from datetime import date

import pytest

from controller.access.ledger import Standing
from controller.access.records import (
    CardRecord,
    CardState,
    Change,
    DoorRules,
    Group,
    Holder,
    Interlock,
    Permit,
)
from controller.access.roster import Roster
from controller.cli.standalone import REASONS, choose

EM = "em:4B00423C15"
DAY = date(2099, 1, 1)
GROUPS = {
    "staff": Group("staff", (Permit("lab"),)),
    "days": Group("days", (Permit("lab", "office"), Permit("gate"))),
    "drivers": Group("drivers", (Permit("gate"),)),
}


def reason(card=EM, record=None, holder=None, rules=None, interlock=(), standing=None, groups=()):
    roster = Roster()
    roster.apply(
        Change(
            cards={card: CardRecord(card, "h", **record or {})},
            holders={"h": Holder("h", "Zoë", **{"groups": ("staff",), **(holder or {})})},
            groups=GROUPS,
            door_rules={"lab": DoorRules("lab", **rules or {}), "gate": DoorRules("gate", pin="always")},
            interlocks={"lobby": Interlock("lobby", interlock)},
        )
    )
    cards, left_out = choose(roster, Standing(**standing or {}), "lab", groups)
    assert len(cards) + len(left_out) == 1
    return left_out[0].reason if left_out else None


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"holder": {"groups": ("everywhere",), "pin": "hash"}},
        {"holder": {"groups": ("days", "staff")}, "groups": ("days",)},
        {"holder": {"passback_exempt": True}, "rules": {"passback": "hard", "hold_open": "office"}},
        {"holder": {"lockdown_exempt": True}, "standing": {"lockdown": True}},
    ],
)
def test_a_card_with_no_restriction_at_this_door_is_taken(case):
    assert reason(**case) is None


@pytest.mark.parametrize(
    ("expected", "case"),
    [
        ("disabled", {"record": {"state": CardState.DISABLED}}),
        ("disabled", {"holder": {"enabled": False}}),
        ("lost", {"record": {"state": CardState.LOST}}),
        ("master", {"record": {"master": True}}),
        ("no_permit", {"holder": {"groups": ()}}),
        ("no_permit", {"holder": {"groups": ("drivers", "deleted")}}),
        ("schedule", {"holder": {"groups": ("days",)}}),
        *(
            ("dates", {who: {key: DAY}})
            for who in ("record", "holder")
            for key in ("valid_from", "valid_until")
        ),
        ("uses", {"record": {"uses": 1000}}),
        ("pin", {"rules": {"pin": "nights"}}),
        ("two_person", {"rules": {"two_person": "nights"}}),
        ("passback", {"rules": {"passback": "soft"}}),
        ("interlock", {"interlock": ("lab", "gate")}),
        ("lockdown", {"standing": {"lockdown": True}}),
        ("hold_locked", {"standing": {"modes": {"lab": "hold_locked"}}}),
        ("card_type", {"card": "hitag:1A2B3C4D"}),
        ("card_type", {"card": "em:FFFFFFFFFF"}),
        ("other_group", {"groups": ("days",)}),
    ],
)
def test_any_restriction_leaves_a_card_out(expected, case):
    assert reason(**case) == expected
    assert expected in REASONS
