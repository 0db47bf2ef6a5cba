"""Bare numbers, as other systems store a card. The same digits are a different card in each reading."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from hal.cards import names
from hal.cards.card import Card
from hal.cards.formats import STANDARD, Fit, Formats
from hal.errors import BadInput


@dataclass(frozen=True, slots=True)
class Reading:
    meaning: str
    pattern: str
    make: Callable[[str], Card]

    def read(self, text: str, formats: Formats) -> Card | None:
        if not re.fullmatch(self.pattern, text, re.ASCII | re.IGNORECASE):
            return None
        try:
            card = self.make(text)
        except BadInput:
            return None
        return card if formats.fit(card) is Fit.FITS else None


def _data(name: str, base: int) -> Callable[[str], Card]:
    numbers = STANDARD.layouts[name].number.largest + 1
    return lambda text: STANDARD.card(name, *divmod(int(text, base), numbers))


_DECIMAL, _HEX = "[0-9]{1,20}", "(0x)?[0-9a-f]{1,20}"

READINGS: Mapping[str, Reading] = {
    "facility-number": Reading(
        "26 bits: the facility, then the number in five digits",
        _DECIMAL,
        lambda text: STANDARD.card("h10301", *divmod(int(text), 100_000)),
    ),
    "data-decimal": Reading("26 bits: the 24 without parity, in decimal", _DECIMAL, _data("h10301", 10)),
    "data-hex": Reading("26 bits: the 24 without parity, in hex", _HEX, _data("h10301", 16)),
    "frame-decimal": Reading("26 bits: all, in decimal", _DECIMAL, lambda text: names.wiegand(26, int(text))),
    "frame-hex": Reading("26 bits: all, in hex", _HEX, lambda text: names.wiegand(26, int(text, 16))),
    "uid32-decimal": Reading("32 bits, in decimal", _DECIMAL, _data("uid32", 10)),
    "uid32-hex": Reading("32 bits, in hex", _HEX, _data("uid32", 16)),
    "h10306-decimal": Reading("34 bits: the 32 without parity, in decimal", _DECIMAL, _data("h10306", 10)),
    "h10306-hex": Reading("34 bits: the 32 without parity, in hex", _HEX, _data("h10306", 16)),
    "h10302": Reading("37 bits: the 35 without parity, in decimal", _DECIMAL, _data("h10302", 10)),
    "hid44": Reading("HID's 44-bit form", "[0-9a-f]{10,11}", lambda text: names.hid44(int(text, 16))),
    "em": Reading("an EM card's whole ID, in hex", "[0-9a-f]{10}", lambda text: names.em(int(text, 16))),
    "hitag": Reading("a HITAG's ID, in hex", "[0-9a-f]{8}", lambda text: names.hitag(int(text, 16))),
    "epc": Reading("a UHF tag's EPC", "([0-9a-f]{4}){4,}", lambda text: names.epc(bytes.fromhex(text))),
    "track2": Reading("the digits of an ISO2 message", "[0-9]+", names.track2),
}
