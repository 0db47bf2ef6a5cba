"""What a HYPERX says about a tag, in a JBUS frame or in a line of the ASCII test mode."""

import re

from msgspec import Struct

from hal.protocols.framing import Damaged, Decoder
from hal.protocols.hyperx import inferred

MESSAGE_ADDRESS = 2  # of every message in interrupt mode, whatever the reader's own address
RESEND_SECONDS = 0.1
RESENDS = 3
DISTRIBUTOR_LENGTH = 3
MAX_USER_LENGTH = 30
MAX_LINE_BYTES = 128

_STATUS_BASE = 0x30
_BATTERY_LOW = 0x01
_ANTENNA_2 = 0x02
# Bits 2 and 3 of the status byte are unused, so they may hold anything.
_TAG = re.compile(rb"([\x30-\x3f])([\x20-\x5f]+)(?:%b(\d\d))?" % inferred.DEPARTURE_SEPARATOR.encode())
_LINE = re.compile(rb"(.*)\$([0-3]) (.*)", re.DOTALL)


class Tag(Struct, frozen=True):
    code: str  # the distributor code, unless the reader filters it out, and then the user code
    antenna: int = 1
    battery_low: bool = False
    detections: int | None = None  # only in the message that says that the tag has left

    @classmethod
    def decode(cls, data: bytes) -> "Tag | None":
        if not (match := _TAG.fullmatch(data)):
            return None
        status = data[0]
        return cls(
            match[2].decode(),
            antenna=2 if status & _ANTENNA_2 else 1,
            battery_low=bool(status & _BATTERY_LOW),
            detections=int(match[3]) if match[3] else None,
        )

    def encode(self) -> bytes:
        status = _STATUS_BASE | _ANTENNA_2 * (self.antenna == 2) | _BATTERY_LOW * self.battery_low
        count = "" if self.detections is None else f"{inferred.DEPARTURE_SEPARATOR}{self.detections:02}"
        return f"{status:c}{self.code}{count}".encode()

    def line(self) -> bytes:
        data = self.encode()
        return b"$%b %b\r\n" % (data[:1], data[1:])

    def codes(self, *, filtered: bool) -> tuple[str, str] | None:
        """The distributor code and the user code, if their lengths are possible."""
        cut = 0 if filtered else DISTRIBUTOR_LENGTH
        distributor, user = self.code[:cut], self.code[cut:]
        return (distributor, user) if 0 < len(user) <= MAX_USER_LENGTH else None


class Departures:
    """Tells mode 3's two messages apart where the count looks like the end of a longer code."""

    MAX_PRESENT = 256

    def __init__(self) -> None:
        self._present: dict[tuple[str, int], None] = {}

    def recognise(self, tag: Tag) -> Tag:
        code, count = tag.code[:-2], tag.code[-2:]
        if tag.detections is None and code and count.isdigit():
            separated = code[-1] in inferred.PRINTABLE_DEPARTURE_SEPARATORS
            if (code, tag.antenna) in self._present:
                tag = Tag(code, tag.antenna, tag.battery_low, int(count))
            elif separated or (code[:-1], tag.antenna) in self._present:
                tag = Tag(code[:-1], tag.antenna, tag.battery_low, int(count))
        self._present.pop((tag.code, tag.antenna), None)
        if tag.detections is None:
            self._present[tag.code, tag.antenna] = None
            if len(self._present) > self.MAX_PRESENT:
                del self._present[next(iter(self._present))]
        return tag


class LineDecoder(Decoder[Tag]):
    """Finds the tags in the test mode's stream. A line has no checksum, only its shape."""

    def __init__(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes) -> list[Tag | Damaged]:
        *lines, rest = (self._buffer + data).split(b"\r\n")
        found: list[Tag | Damaged] = []
        for line in filter(None, lines):
            # The last `$` starts the message: what comes before it is half a line, or noise.
            match = _LINE.fullmatch(line)
            tag = Tag.decode(match[2] + match[3]) if match else None
            if match is None or tag is None:
                found.append(_noise(line))
            else:
                found += [_noise(match[1]), tag] if match[1] else [tag]
        if len(rest) > 2 * MAX_LINE_BYTES:
            found.append(_noise(rest[:-MAX_LINE_BYTES]))
            rest = rest[-MAX_LINE_BYTES:]
        self._buffer = rest
        return found


def _noise(data: bytes) -> Damaged:
    return Damaged("noise", f"{len(data)} bytes")
