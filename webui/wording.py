"""How pages word what the controller reports. A kind or reason not listed here shows as its own words."""

from collections.abc import Callable
from datetime import date, datetime
from typing import Any, NamedTuple

from controller.access.status import DoorStatus
from controller.store.history import LoggedEvent
from hal.cards.card import Card
from hal.cards.spelling import familiar
from webui.installation import site

ALARM_KINDS = (
    *("fire", "tamper", "duress", "door_forced", "door_held_open", "lock_failed", "reader_tamper"),
    *("reader_offline", "lockdown_started", "pin_lockout", "clock_untrusted", "log_damaged", "events_lost"),
)

_WORDS = {
    "clock_untrusted": "Clock not trusted",
    "door_forced": "Door forced open",
    "enrolled": "Card added",
    "removed": "Card removed",
    "holder_added": "Person added",
    "holder_changed": "Person changed",
    "holder_removed": "Person deleted",
    "master_set": "Master card set",
    "no_permit": "No access to this door",
    "hold_locked": "Held locked",
    "hold_open": "Held open",
    "passback": "Already inside",
    "pin_lockout": "Locked out after wrong PINs",
}


class Look(NamedTuple):
    tone: str
    icon: str
    text: str = ""


def words(name: str) -> str:
    """`outside_schedule` as `Outside schedule`."""
    text = _WORDS.get(name) or name.replace("_", " ").capitalize()
    return " ".join(word.upper() if word.lower() in ("pin", "mqtt") else word for word in text.split())


def sentence(text: str) -> str:
    """A message of the controller's, which is written to follow "error:", as it stands alone."""
    first, space, rest = text.partition(" ")
    if first.isalpha():  # and not a card or a key, whose case matters
        first = first[0].upper() + first[1:]
    return first + space + rest + ("" if text.endswith((".", "?", "!")) or "\n" in text else ".")


def initials(name: str) -> str:
    parts = [word[0] for word in name.split() if word[0].isalnum()]
    return "".join(parts[:1] + parts[1:][-1:]).upper() or "?"


def known_as(card: str) -> str:
    return familiar(Card(card), site().formats) or card


def day(value: date) -> str:
    return f"{value.day} {value:%b} {value.year}"


def local(moment: datetime | str | float) -> datetime:
    if isinstance(moment, str):
        moment = datetime.fromisoformat(moment)
    return (
        moment.astimezone(site().zone)
        if isinstance(moment, datetime)
        else datetime.fromtimestamp(moment, site().zone)
    )


def today() -> date:
    return datetime.now(site().zone).date()


def when(moment: datetime | str | float) -> str:
    return f"{day(local(moment))}, {local(moment):%H:%M}"


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def door_look(door: DoorStatus) -> Look:
    if door.locked:
        look = Look("calm", "locked", "Held locked" if door.mode == "hold_locked" else "Locked")
    else:
        causes = {
            "fire": "Released by the fire alarm",
            "hold_open": "Held open",
            "schedule": "Unlocked by schedule",
        }
        look = Look("warn", "unlocked", causes.get(door.unlocked_for or "", "Unlocked"))
    return look._replace(tone="bad") if door.alarms else look


def event_look(event: LoggedEvent) -> Look:
    if event.kind in ("granted", "denied"):
        return Look("good", "tick") if event.kind == "granted" else Look("bad", "cross")
    if event.kind in ALARM_KINDS:
        return Look("warn", "alert")
    symbol = "card" if event.card else "door" if event.door else "pencil" if event.by else "info"
    return Look("", symbol)


FILTERS: dict[str, Callable[..., Any]] = {
    function.__name__: function
    for function in (words, sentence, initials, known_as, day, local, when, counted, door_look, event_look)
}
