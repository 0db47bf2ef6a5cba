"""The parameters of the set-up commands, and the readings, as typed values.

Each `decode` raises ValueError for a reply that is too short to be one.
"""

import re
import struct
from enum import IntEnum, IntFlag
from typing import Any, Literal

from msgspec import Struct

from hal.errors import BadInput

Model = Literal["reach", "access", "target"]
MODELS: tuple[Model, ...] = ("reach", "access", "target")


class Relay(IntEnum):
    """01, which stays on until told otherwise, is left out: a lost link would leave the gate open."""

    OFF = 0
    TIMED = 2


class Bank(IntEnum):
    RESERVED = 0  # holds the tag's passwords
    EPC = 1
    TID = 2
    USER = 3
    NEDAP = 4
    NEDAP_DUAL_ID = 6


class ReadMode(IntFlag):
    DIVERSIFY = 0x04
    AUTHENTICATE = 0x08
    ACCESS_PASSWORD = 0x10
    KILL_PASSWORD = 0x20
    SELECT = 0x40
    READ = 0x80


class OutputMode(IntEnum):
    NONE = 0
    WIEGAND = 1
    MAGSTRIPE = 2


class OutputFlag(IntFlag):
    FRAMING = 0x01  # parity on Wiegand; start, stop and LRC on magstripe
    PREAMBLE = 0x02
    DECIMAL = 0x04
    CONSTANT_AFTER = 0x20
    CUSTOM_DATA = 0x40
    LEFT_ALIGNED = 0x80


class XsMode(IntFlag):
    DECODE = 0x01
    DECIMAL = 0x02
    OUTPUT_CUSTOMER_CODE = 0x04
    MATCH_CUSTOMER_CODE = 0x08
    ALLOW_OTHER_FORMATS = 0x10


class LedMode(IntEnum):
    REMOTE = 0x00
    AUTOMATIC = 0x01
    COMMAND = 0x80


class Light(IntFlag):
    """Added to `LedMode.COMMAND`."""

    GREEN = 0x01
    RED = 0x02
    BLUE = 0x04
    BUZZER = 0x08


class LedWhen(IntFlag):
    """When one colour is lit. The first and last are named for automatic mode, then for remote control."""

    TAG_OR_UL = 0x01
    BOTH_INPUTS = 0x02
    NO_INPUT = 0x40
    IDLE_OR_NA = 0x80


class Sensor(IntEnum):
    CONTROL_BOARD = 1
    UHF_AMBIENT = 2
    POWER_AMPLIFIER = 3
    TRANSCEIVER = 4


ANTENNA_MODES: dict[Model, tuple[str, ...]] = {
    "access": ("both", "vertical", "horizontal"),
    "target": ("both", "internal", "external"),
}


def _unpack(form: str, data: bytes) -> tuple[Any, ...]:
    if len(data) < struct.calcsize(form):
        raise ValueError("too short")
    return struct.unpack_from(form, data)


def _octets(*values: int) -> bytes:
    if not all(0 <= value <= 255 for value in values):
        raise BadInput("a count or an offset is 0 to 255")
    return bytes(values)


def sized(data: bytes, what: str, length: int, *, padded: bool = False) -> bytes:
    """The error never repeats `data`, which may be a key."""
    if len(data) > length or (len(data) < length and not padded):
        raise BadInput(f"{what} is {'up to ' * padded}{2 * length} hex digits")
    return data.ljust(length, b"\0")


class Version(Struct, frozen=True):
    firmware: str
    model: Model | None = None

    @classmethod
    def decode(cls, data: bytes) -> "Version":
        major, minor = _unpack("BB", data)  # the minor's two characters are decimal digits
        return cls(f"{major}.{minor:02X}", dict(enumerate(MODELS, 1)).get(data[2]) if data[2:] else None)

    @classmethod
    def from_banner(cls, banner: str) -> "Version | None":
        if not (match := re.search(r"uPASS (\w+) v(\S+)", banner, re.IGNORECASE)):
            return None
        return cls(match[2], next((model for model in MODELS if model == match[1].lower()), None))

    def __str__(self) -> str:
        return f"uPASS{f' {self.model.title()}' if self.model else ''}, firmware {self.firmware}"


def celsius(data: bytes) -> float:
    """Command 010A gives the raw reading of a 12-bit converter."""
    reading: int = _unpack(">H", data)[0]
    return round((reading * 1.5 / 4095 - 0.986) / 0.00335, 1)


def target_celsius(data: bytes) -> float:
    tenths: int = _unpack(">h", data)[0]
    return tenths / 10


class ReadData(Struct, frozen=True):
    """Command 0102, without the passwords, which a reader never gives back."""

    mode: ReadMode
    bank: Bank = Bank.RESERVED
    start_word: int = 0
    words: int = 0  # 0 for all
    select_bank: Bank = Bank.RESERVED
    mask_offset_bits: int = 0
    mask_bits: int = 0
    mask: bytes = bytes(4)

    @classmethod
    def decode(cls, data: bytes) -> "ReadData":
        mode, bank, start, words, select, offset, bits, mask = _unpack("7B4s", data)
        return cls(ReadMode(mode), Bank(bank), start, words, Bank(select), offset, bits, mask)

    def encode(self, access_password: bytes | None = None, kill_password: bytes | None = None) -> bytes:
        if self.mask_bits > 32:
            raise BadInput(f"the select mask has at most 32 bits, not {self.mask_bits}")
        if self.select_bank > Bank.USER:
            raise BadInput("the select mask applies to the bank reserved, epc, tid or user")
        data = _octets(self.mode, self.bank, self.start_word, self.words, self.select_bank)
        data += _octets(self.mask_offset_bits, self.mask_bits) + sized(self.mask, "the mask", 4, padded=True)
        if access_password is not None or kill_password is not None:
            data += sized(bytes(4) if access_password is None else access_password, "the access password", 4)
        if kill_password is not None:
            data += sized(kill_password, "the kill password", 4)
        return data if any(data) else data[:1]

    @property
    def reads_passwords(self) -> bool:
        return ReadMode.READ in self.mode and self.bank is Bank.RESERVED


class ExtraOutput(Struct, frozen=True):
    """Command 010B: Wiegand or magstripe output for tags that Nedap did not program."""

    mode: OutputMode
    flags: OutputFlag
    bits: int = 0
    offset_bits: int = 0
    constant_bits: int = 0
    constant: bytes = bytes(4)

    @classmethod
    def decode(cls, data: bytes) -> "ExtraOutput":
        """The manual lets the reply stop after any field."""
        mode, flags, *rest = _unpack("5B4s", data.ljust(9, b"\0"))
        return cls(OutputMode(mode), OutputFlag(flags), *rest)

    def encode(self) -> bytes:
        if self.constant_bits > 32:
            raise BadInput(f"the constant has at most 32 bits, not {self.constant_bits}")
        head = _octets(self.mode, self.flags, self.bits, self.offset_bits, self.constant_bits)
        return head + sized(self.constant, "the constant", 4, padded=True)


class NedapXs(Struct, frozen=True):
    """Command 010D."""

    mode: XsMode
    customer_code_cf: bytes
    customer_code_df: bytes
    customer_code_gf: bytes

    @classmethod
    def decode(cls, data: bytes) -> "NedapXs":
        mode, *codes = _unpack("B2s2s2s", data)
        return cls(XsMode(mode), *codes)


class Leds(Struct, frozen=True):
    """Command 0201, on the Access and the Target."""

    mode: LedMode
    lit: Light  # in command mode
    green: LedWhen
    red: LedWhen
    blue: LedWhen
    beep: bool = False  # on each tag; the Access only
    dimming: tuple[int, ...] = ()  # of green, red and blue; the Target only

    @classmethod
    def decode(cls, data: bytes) -> "Leds":
        first, green, red, blue, beep = _unpack("5B", data)
        mode = LedMode.COMMAND if first & LedMode.COMMAND else LedMode(first)
        whens = LedWhen(green), LedWhen(red), LedWhen(blue)
        return cls(mode, Light(first - mode), *whens, bool(beep), tuple(data[5:8]))

    def encode(self) -> bytes:
        if self.lit and self.mode is not LedMode.COMMAND:
            raise BadInput("lights are switched directly only in command mode")
        # The manual's "0 - 64" may be hex, as its other numbers are, so that is the limit.
        if len(self.dimming) not in (0, 3) or not all(0 <= level <= 0x64 for level in self.dimming):
            raise BadInput("dimming is three levels from 0 to 100: green, red and blue")
        return bytes((self.mode + self.lit, self.green, self.red, self.blue, self.beep, *self.dimming))


class AntennaConfig(Struct, frozen=True):
    """Command 0314, on the Target."""

    power_dbm: float
    dwell_ms: int | None = None  # this and `cycles` are set together, or both left as they are
    cycles: int | None = None

    @classmethod
    def decode(cls, data: bytes) -> "AntennaConfig":
        _, power, dwell, cycles = _unpack(">B3H", data)
        return cls(power / 10, dwell, cycles)

    def encode(self) -> bytes:
        if not 0 <= self.power_dbm <= 30:
            raise BadInput(f"the power is 0 to 30 dBm, not {self.power_dbm:g}")
        power = round(self.power_dbm * 10).to_bytes(2)
        if self.dwell_ms is None and self.cycles is None:
            return power
        dwell, cycles = self.dwell_ms or 0, self.cycles or 0
        if min(dwell, cycles) < 0 or not 0 < max(dwell, cycles) <= 0xFFFF:
            raise BadInput("the dwell time and the cycles are 0 to 65535, and not both 0")
        return power + dwell.to_bytes(2) + cycles.to_bytes(2)
