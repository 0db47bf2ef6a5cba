"""A reader that poses as a DS1990: family code, five ID bytes, its address and a CRC."""

import re
from typing import NamedTuple

from hal.cards import names
from hal.cards.card import Card

_NAME = re.compile(r"([0-9a-f]{2})-([0-9a-f]{2})([0-9a-f]{10})")


class Rom(NamedTuple):
    family: int
    address: int
    identity: int  # inferred: least significant byte first on the wire, as in the reply to a select

    @property
    def card(self) -> Card:
        return names.em(self.identity)

    @property
    def name(self) -> str:
        """As Linux lists it: the six bytes after the family code, last one first."""
        return f"{self.family:02x}-{self.address:02x}{self.identity:010x}"

    def __bytes__(self) -> bytes:
        body = bytes([self.family, *self.identity.to_bytes(5, "little"), self.address])
        return body + bytes([crc8(body)])


def crc8(data: bytes) -> int:
    """CRC-8/MAXIM."""
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8C if crc & 1 else 0)
    return crc


def parse_listing(text: str) -> set[Rom]:
    """The devices in a bus master's list, which Linux fills only from ROMs whose CRC is right."""
    matches = filter(None, map(_NAME.fullmatch, text.splitlines()))
    return {Rom(*(int(digits, 16) for digits in match.groups())) for match in matches}
