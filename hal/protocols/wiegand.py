"""Wiegand: a short low pulse on D0 for each 0 and on D1 for each 1. Line 0 is D0."""

from dataclasses import dataclass

from hal.cards.names import MIN_FRAME_BITS
from hal.protocols.edges import Burst, Rhythm
from hal.protocols.framing import Damaged

KEYS = "0123456789*#"

_TOGETHER_NS = 50_000  # the fastest readers space bits by 200 µs


@dataclass(frozen=True, slots=True)
class Frame:
    length: int
    bits: int
    missing: int = 0  # see `Rhythm.missing`


@dataclass(frozen=True, slots=True)
class Key:
    key: str


def decode(burst: Burst) -> Frame | Key | Damaged:
    """What a burst carries. `Damaged` never tells its bits, which may be a key of someone's PIN."""
    pulses, length = burst.edges, len(burst.edges)
    if not burst.whole:
        return Damaged("lost_edges", f"the kernel dropped edges in or next to a frame of {length} bits")
    if length < MIN_FRAME_BITS and length not in (4, 8):
        return Damaged("noise", f"{length} stray {'pulse' if length == 1 else 'pulses'}")
    bits = 0
    for pulse in pulses:
        bits = bits << 1 | pulse.line
    if length >= MIN_FRAME_BITS and bits in (0, (1 << length) - 1):
        heard, silent = ("D1", "D0") if bits else ("D0", "D1")
        return Damaged("one_line", f"{length} pulses, all on {heard}: check the wire of {silent}")
    rhythm = Rhythm(pulses)
    if rhythm.gaps_ns[0] < min(_TOGETHER_NS, (pulses[-1].at_ns - pulses[0].at_ns) // length // 10):
        return Damaged("noise", f"{length} pulses, some at the same instant: D0 and D1 may be touching")
    if not rhythm.steady:
        return Damaged("noise", f"{length} pulses at uneven times: check the cable's ground and shield")
    if length >= MIN_FRAME_BITS:
        return Frame(length, bits, rhythm.missing)
    if rhythm.missing:
        return Damaged("lost_edges", f"pulses are missing among {length} bits")
    return key(length, bits) or Damaged("key", f"{length} bits that are no key of a keypad")


def key(length: int, bits: int) -> Key | None:
    """A keypad sends 4 bits a key, or 8 with their complement first."""
    code = bits & 0xF
    if code < len(KEYS) and length in (4, 8) and bits == key_bits(KEYS[code], length):
        return Key(KEYS[code])
    return None


def key_bits(key: str, length: int) -> int:
    code = KEYS.index(key)
    return code if length == 4 else (code ^ 0xF) << 4 | code
