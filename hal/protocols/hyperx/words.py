"""The thirteen commands, and the 16-bit words that they read and write."""

from enum import IntEnum
from typing import Literal

from msgspec import Struct

from hal.errors import BadInput
from hal.protocols.hyperx import inferred

TICK_SECONDS = 0.05
MAX_PERSISTENCE_SECONDS = 100.0
EMISSION_OFF = 0x01
CHANNELS = range(1, 30)

Model = Literal["modular", "compact"]
Colour = Literal["red", "green", "off"]


class Command(IntEnum):
    STATUS = 0x40
    MODULES = 0x41
    GET_TAG = 0x42
    EMISSION = 0x43
    RELAY = 0x44
    RESET = 0x45
    PERSISTENCE = 0x46
    LED = 0x47
    RETRANSMIT = 0x48
    VERSION = 0x49
    CONFIG = 0x4A
    INIT_ERRORS = 0x4F
    CHANNEL = 0x50


class StatusBit(IntEnum):
    """BA and UC are active high, the others active low."""

    BA = 0x8000  # two or more tags have been read
    UC = 0x80  # a command has changed a setting since the last reset
    AM = 0x40  # power supply fault
    DP = 0x20  # tag memory overflow
    MS = 0x10  # processor fault
    DM = 0x08  # module fault
    E2 = 0x04  # antenna 2 is receiving
    E1 = 0x02  # antenna 1 is receiving
    RE = 0x01  # the relay is energised


FAULTS = {
    StatusBit.AM: "power supply fault",
    StatusBit.DP: "tag memory overflow",
    StatusBit.MS: "processor fault",
    StatusBit.DM: "module fault",
}
_MODULE_FAULTS = {
    15: "battery charger fault",
    14: "mains fault",
    13: "backup battery fault",
    12: "external DC input fault",
    5: "phase-lock error in source HF2",
    4: "phase-lock error in source HF1",
    3: "fault in source HF2",
    2: "fault in source HF1",
}
_MODULES = {10: "HF1", 11: "HF2", 8: "SAM1", 9: "SAM2"}
_POWERED = {0: "SAM1", 1: "SAM2"}
_INIT_ERRORS = {
    0: "EPROM checksum is wrong",
    1: "RAM failure",
    2: "serial controller channel A failure",
    3: "serial controller channel B failure",
    4: "serial controller bus failure",
}


def _set_bits(word: int, names: dict[int, str]) -> tuple[str, ...]:
    return tuple(name for bit, name in names.items() if word >> bit & 1)


class Status(Struct, frozen=True):
    tag_bytes: int  # of the next tag in memory; 0 if there is none
    several_tags: bool
    configured: bool
    faults: tuple[str, ...]
    receiving_antennas: tuple[int, ...]
    relay_energised: bool

    @classmethod
    def decode(cls, word: int) -> "Status":
        return cls(
            tag_bytes=word >> 8 & 0x3F,
            several_tags=bool(word & StatusBit.BA),
            configured=bool(word & StatusBit.UC),
            faults=tuple(name for bit, name in FAULTS.items() if not word & bit),
            receiving_antennas=tuple(
                n for n, bit in ((1, StatusBit.E1), (2, StatusBit.E2)) if not word & bit
            ),
            relay_energised=not word & StatusBit.RE,
        )


class Modules(Struct, frozen=True):
    present: tuple[str, ...]
    microwave_power: tuple[str, ...]
    faults: tuple[str, ...]

    @classmethod
    def decode(cls, word: int) -> "Modules":
        return cls(_set_bits(~word, _MODULES), _set_bits(~word, _POWERED), _set_bits(~word, _MODULE_FAULTS))


def init_errors(word: int) -> tuple[str, ...]:
    return _set_bits(word, _INIT_ERRORS)


class Version(Struct, frozen=True):
    model: Model | None
    eprom: str

    @classmethod
    def decode(cls, word: int) -> "Version":
        models: dict[int, Model] = {0: "modular", 5: "compact"}
        return cls(models.get(word >> 12), f"{word >> 8 & 0xF}.{word & 0xFF:02X}")

    def __str__(self) -> str:
        return f"HYPERX {self.model or 'of an unknown model'}, EPROM {self.eprom}"


def _ticks(seconds: float, what: str, most: float) -> int:
    if not 0 <= seconds <= most or abs(seconds / TICK_SECONDS - round(seconds / TICK_SECONDS)) > 1e-6:
        raise BadInput(f"{what} is a multiple of {TICK_SECONDS} s from 0 to {most:g} s, not {seconds:g}")
    return round(seconds / TICK_SECONDS)


def _is_second(antenna: int) -> bool:
    if antenna not in (1, 2):
        raise BadInput(f"the antenna is 1 or 2, not {antenna}")
    return antenna == 2


def persistence(seconds: float) -> int:
    return _ticks(seconds, "the persistence", MAX_PERSISTENCE_SECONDS)


def emission(on: bool, antenna: int = 1) -> int:
    return inferred.EMISSION_ANTENNA_2 * _is_second(antenna) | EMISSION_OFF * (not on)


def led(colour: Colour, blink_seconds: float = 0, antenna: int = 1) -> int:
    """`blink_seconds` is the time on, and the time off; 0 is a steady light."""
    ticks = _ticks(blink_seconds, "the blink time", 0.75)
    light = {"red": 0, "green": inferred.LED_GREEN, "off": inferred.LED_OFF}[colour]
    return (
        ticks << 8 | inferred.LED_ANTENNA_2 * _is_second(antenna) | inferred.LED_FIXED * (not ticks) | light
    )


def channel(number: int) -> int:
    if number not in CHANNELS:
        raise BadInput(f"the channel is 1 to 29, not {number}")
    return number


def channel_megahertz(number: int) -> float:
    """Channels 24 to 29 lie below channel 1."""
    return 2448 + 0.25 * (number - 1 if number < 24 else number - 30)
