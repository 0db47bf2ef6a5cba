"""Wiegand formats: ways to check, type and show a frame. A format is no part of a card's identity."""

import re
from collections.abc import Collection, Mapping
from enum import Enum, auto
from types import MappingProxyType
from typing import Annotated

from msgspec import Meta, Struct

from hal.cards import names
from hal.cards.card import Card
from hal.cards.layout import Layout
from hal.errors import BadInput

Bits = Annotated[str, Meta(max_length=1024)]

_NAME = re.compile(r"[a-z][a-z0-9_-]{0,31}")
_PREFIXES = re.compile(r"w[0-9]+|bits|em|epc|hid|hid44|hitag|hyperx|track2")


class Parity(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A bit that makes a range, itself included, even or odd."""

    bit: Annotated[int, Meta(ge=0, description="The parity bit")]
    even: Annotated[Bits, Meta(description="The bits that it makes even")] = ""
    odd: Annotated[Bits, Meta(description="The bits that it makes odd")] = ""

    def __post_init__(self) -> None:
        if bool(self.even) == bool(self.odd):
            raise BadInput('a parity bit needs either even or odd, as in { bit = 0, even = "1-12" }')


class Format(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A `[formats.NAME]` table. Bit 0 is sent first, and fields are most significant bit first."""

    bits: Annotated[
        int, Meta(ge=names.MIN_FRAME_BITS, le=names.MAX_FRAME_BITS, description="The frame's length")
    ]
    number: Annotated[Bits, Meta(min_length=1, description='The bits of the card number, such as "9-24"')]
    facility: Annotated[Bits, Meta(description='The bits of the facility code, such as "1-8"')] = ""
    parity: Annotated[tuple[Parity, ...], Meta(description="The parity bits")] = ()
    ones: Annotated[Bits, Meta(description="Bits that are always 1")] = ""
    zeros: Annotated[Bits, Meta(description="Bits that are always 0")] = ""

    def __post_init__(self) -> None:
        self.layout()

    def layout(self) -> Layout:
        return Layout(
            self.bits,
            facility=self.facility,
            number=self.number,
            ones=self.ones,
            zeros=self.zeros,
            parity=[(check.bit, check.even or check.odd, bool(check.odd)) for check in self.parity],
        )


def _halves(even: str, last: int, odd: str) -> tuple[Parity, ...]:
    return Parity(bit=0, even=even), Parity(bit=last, odd=odd)


def _corporate(length: int, first: int) -> tuple[Parity, ...]:
    """Corporate 1000's two inner checks each cover two bits in every three."""

    def pairs(start: int, end: int) -> str:
        return ",".join(str(bit) for bit in range(start, end + 1) if (bit - start) % 3 != 2)

    return (
        Parity(bit=0, odd=f"1-{length - 1}"),
        Parity(bit=1, even=pairs(first, length - 2)),
        Parity(bit=length - 1, odd=pairs(first - 1, length - 3)),
    )


BUILT_IN: Mapping[str, Format] = {
    "h10301": Format(bits=26, facility="1-8", number="9-24", parity=_halves("1-12", 25, "13-24")),
    "h10306": Format(bits=34, facility="1-16", number="17-32", parity=_halves("1-16", 33, "17-32")),
    "h10304": Format(bits=37, facility="1-16", number="17-35", parity=_halves("1-18", 36, "18-35")),
    "h10302": Format(bits=37, number="1-35", parity=_halves("1-18", 36, "18-35")),
    "c1000-35": Format(bits=35, facility="2-13", number="14-33", parity=_corporate(35, 2)),
    "c1000-48": Format(bits=48, facility="2-23", number="24-46", parity=_corporate(48, 3)),
    "uid32": Format(bits=32, number="0-31"),
}


class Fit(Enum):
    FITS = auto()
    BAD_PARITY = auto()  # formats of this length exist, and it fits none: never a card
    UNKNOWN_LENGTH = auto()
    NOT_ACCEPTED = auto()  # intact as far as can be told, and outside the formats that were asked for


class Formats:
    """The built-in formats and a site's own."""

    def __init__(self, site_formats: Mapping[str, Format] = MappingProxyType({})) -> None:
        for name in site_formats:
            if not _NAME.fullmatch(name):
                raise BadInput(f"formats.{name}: start with a letter, and use only a to z, digits, - and _")
            if name in BUILT_IN or _PREFIXES.fullmatch(name):
                raise BadInput(f"formats.{name}: that name is built in; choose another")
        self.layouts = {name: format.layout() for name, format in {**BUILT_IN, **site_formats}.items()}
        self._by_length: dict[int, dict[str, Layout]] = {}
        for name, layout in self.layouts.items():
            self._by_length.setdefault(layout.length, {})[name] = layout

    def of_length(self, length: int) -> Mapping[str, Layout]:
        return self._by_length.get(length, {})

    def fit_frame(self, length: int, bits: int, accepted: Collection[str] = ()) -> Fit:
        """How a frame stands with these formats, or with the `accepted` among them if any are named."""
        layouts = self._by_length.get(length)
        if layouts is None:
            return Fit.NOT_ACCEPTED if accepted else Fit.UNKNOWN_LENGTH
        fit = Fit.BAD_PARITY
        for name, layout in layouts.items():
            if layout.fits(bits):
                if not accepted or name in accepted:
                    return Fit.FITS
                fit = Fit.NOT_ACCEPTED
        return fit

    def fit(self, card: Card, accepted: Collection[str] = ()) -> Fit:
        """`fit_frame` by name. A card that is not a Wiegand frame always fits."""
        frame = names.frame(card)
        return self.fit_frame(*frame, accepted) if frame else Fit.FITS

    def forms(self, card: Card) -> dict[str, str]:
        """The card's spelling in each format that it fits: `{"h10301": "118:1603"}`."""
        length, bits = names.frame(card) or (0, 0)
        return {
            name: layout.spell(bits) for name, layout in self.of_length(length).items() if layout.fits(bits)
        }

    def card(self, name: str, facility: int, number: int) -> Card:
        """The card with these fields in the format `name`."""
        layout = self.layouts[name]
        for key, field, value in ("facility", layout.facility, facility), ("number", layout.number, number):
            if not 0 <= value <= field.largest:
                raise BadInput(f"the {key} in {name} runs from 0 to {field.largest}")
        return names.wiegand(layout.length, layout.encode(facility, number))


STANDARD = Formats()
