"""Frames on UART and RS-485: `ADDR LEN CMD body CRC_HI CRC_LO`, where LEN counts the whole frame.

The layout is that of Netronix's other readers. A reply's body ends with its operation code.
"""

from binascii import crc_hqx
from typing import NamedTuple

from hal.protocols.framing import Damaged, Decoder
from hal.protocols.netronix.codes import Reply

BROADCAST = 0xFF
SHORTEST = 5
LONGEST = 96  # only a version text comes near it


class Frame(NamedTuple):
    address: int
    code: int
    body: bytes = b""

    @property
    def is_reply(self) -> bool:
        return bool(self.code & 1 and self.body)

    @property
    def reply(self) -> Reply:
        return Reply(self.body[:-1], self.body[-1])

    def __bytes__(self) -> bytes:
        checked = bytes([self.address, len(self.body) + SHORTEST, self.code]) + self.body
        return checked + crc_hqx(checked, 0).to_bytes(2)


class FrameDecoder(Decoder[Frame]):
    """Finds frames by length and CRC alone, wherever they start and however the bytes arrive.

    Damage is described and never quoted: it may be part of a password.
    """

    def __init__(self) -> None:
        self._pending = b""
        self._abandoned: list[Damaged] = []

    def expect(self, request: bytes | None) -> None:
        self._abandoned = (self._abandoned + _damage(self._pending))[-8:]
        self._pending = b""

    def feed(self, data: bytes) -> list[Frame | Damaged]:
        found: list[Frame | Damaged] = [*self._abandoned]
        pending, self._abandoned = self._pending + data, []
        while span := _first_frame(pending):
            start, end = span
            found += _damage(pending[:start])
            found.append(Frame(pending[start], pending[start + 2], pending[start + 3 : end - 2]))
            pending = pending[end:]
        if len(pending) > 2 * LONGEST:
            found += _damage(pending[:-LONGEST])
            pending = pending[-LONGEST:]
        self._pending = pending
        return found


def _first_frame(data: bytes) -> tuple[int, int] | None:
    """The frame that ends first, so that noise which promises a long one holds nothing up."""
    best = None
    limit = len(data)
    for start in range(len(data) - SHORTEST + 1):
        size = data[start + 1]
        # This CRC is blind to leading zeros, so a stray 00 must not pass for an address.
        fits = data[start] and SHORTEST <= size <= LONGEST and start + size <= limit
        if fits and crc_hqx(data[start : start + size], 0) == 0:
            best = start, start + size
            limit = start + size - 1
    return best


def _damage(data: bytes) -> list[Damaged]:
    data = data.lstrip(b"\0")  # a module may send 00 after a reply
    if not data:
        return []
    framed = len(data) > 1 and SHORTEST <= data[1] <= LONGEST and len(data) <= data[1]
    reason = "noise" if not framed else "truncated" if len(data) < data[1] else "checksum"
    return [Damaged(reason, f"{len(data)} bytes")]
