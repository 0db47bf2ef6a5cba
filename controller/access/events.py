"""An entry in the log."""

from msgspec import Struct


class Event(Struct, frozen=True, omit_defaults=True, gc=False):
    """What happened. The log adds the id and the time. docs/events.md lists every kind and reason."""

    kind: str
    card: str | None = None
    name: str | None = None  # the holder's name at the time
    holder: str | None = None  # the holder's id
    reader: str | None = None
    door: str | None = None
    reason: str | None = None  # one word from a fixed list, for programs
    by: str | None = None  # who made a change
    detail: str | None = None  # a sentence, for people
    signal: int | None = None
