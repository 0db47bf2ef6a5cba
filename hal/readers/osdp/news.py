"""What a session has heard from a reader that it believes."""

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Card:
    length: int
    bits: int = field(repr=False)
    head: int  # 0 for the reader itself; others are wired to it


@dataclass(frozen=True, slots=True)
class Keys:
    keys: str = field(repr=False)


@dataclass(frozen=True, slots=True)
class Status:
    tampered: bool = False
    power_failed: bool = False


@dataclass(frozen=True, slots=True)
class Inputs:
    active: tuple[bool, ...]


News = Card | Keys | Status | Inputs
