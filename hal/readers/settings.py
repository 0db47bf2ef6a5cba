"""What a driver tells the site file about itself, so that mistakes are found before a pin is touched."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

from msgspec import Meta, Struct

Pin = Annotated[str, Meta(description="A Pi pin, such as gpio17", extra={"pin": True})]
"""Marks a key as a pin. The site file checks the spelling of each, and that no pin is used twice."""


@dataclass(frozen=True, slots=True)
class Mistake:
    key: str
    cause: str
    fix: str = ""
    warning: bool = False  # worth saying, but the site still starts


@dataclass(frozen=True, slots=True)
class Output:
    """An output that can be a lock: it switches off by itself when its period ends."""

    periods_seconds: tuple[float, ...] = ()  # the only periods that it has; empty for any in the range
    min_seconds: float = 0.1
    max_seconds: float = 25.5
    holdable: bool = False  # a new pulse prolongs it without a break, and it can be cut short


@dataclass(frozen=True, slots=True)
class Uses:
    """Which of a reader's outputs and inputs the site has wired to something."""

    outputs: Mapping[str, float] = field(default_factory=dict)  # each with its period in seconds
    inputs: frozenset[str] = frozenset()


class ReaderSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A driver's keys in the site file.

    Each default is the reader's factory setting. Each key has a `Meta(description=...)`, which the web UI's
    forms show, and `extra={"secret": True}` if its value must not be shown.
    """

    def mistakes(self, uses: Uses) -> Iterator[Mistake]:
        """What the types alone cannot say."""
        return iter(())

    def bus(self) -> str | None:
        """The device that this reader is on. Readers that name the same one share it."""
        return None

    def clashes(self, neighbours: Mapping[str, "ReaderSettings"]) -> Iterator[Mistake]:
        """Why this reader cannot share its bus with `neighbours`, which are of the same type."""
        for name in neighbours:
            yield Mistake("port", f'reader "{name}" is on the same port', "give each its own")

    def bus_pins(self) -> Mapping[str, str]:
        """The Pi pins that its bus occupies, each with the bus's name: `{"gpio2": "I2C"}`."""
        return {}

    def shared_keys(self) -> Sequence[str]:
        """The keys whose pin other readers may name under the same key."""
        return ()

    def resting_levels(self) -> Mapping[str, Literal["high", "low"]]:
        """The pins that must rest at a level from power-on, and after a crash."""
        return {}

    def outputs(self) -> Mapping[str, Output | str]:
        """The reader's outputs by name. A string is the reason why that one is never a lock."""
        return {}

    def inputs(self) -> Sequence[str]:
        return ()

    def antennas(self) -> int:
        return 1

    def sends_tags_singly(self) -> bool:
        """Whether the first tag of a crowd is reported before the reader can say that there are others."""
        return False

    def has_keypad(self) -> bool:
        """Whether key presses can arrive on this reader's wire."""
        return False
