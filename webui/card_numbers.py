"""A card's number is enough to copy the card, so a viewer, who may open no door, is never shown one."""

from flask import abort, g
from msgspec.structs import replace

from controller.fleet.archive import FollowerEvent
from controller.store.history import LoggedEvent
from controller.store.words import fold
from webui.accounts.roles import Role


def are_shown() -> bool:
    role: Role = g.role
    return role.includes(Role.OPERATOR)


def without_numbers(event: LoggedEvent) -> LoggedEvent:
    """The detail of what a holder or a reader did may spell out a card or a frame, and `by` a master card."""
    return replace(
        event,
        card=None,
        detail=None if event.card or event.holder or event.reader else event.detail,
        by="master" if event.by and event.by.startswith("master ") else event.by,
    )


def screened(events: list[LoggedEvent]) -> list[LoggedEvent]:
    return events if are_shown() else list(map(without_numbers, events))


def screened_followers(found: list[FollowerEvent]) -> list[FollowerEvent]:
    return found if are_shown() else [replace(each, event=without_numbers(each.event)) for each in found]


def searchable(text: str) -> str:
    """A search matches the beginning of a number, so it would give one away digit by digit."""
    if not are_shown() and any(character.isdigit() for character in fold(text)):
        abort(403, "searching for numbers needs the operator role; search by name")
    return text
