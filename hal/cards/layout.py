"""A format compiled to shifts and masks. Bit 0 is sent first, and is a frame's most significant."""

import re
from collections import Counter
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter

from hal.errors import BadInput

_RANGE = re.compile(r"\s*([0-9]{1,3})\s*(?:-\s*([0-9]{1,3})\s*)?")


class Field:
    """Some bits of a frame, such as `1-8` or `2-3,5-6`, read as one number."""

    __slots__ = ("_runs", "largest", "mask", "positions", "width")

    def __init__(self, key: str, ranges: str, length: int) -> None:
        self.positions: list[int] = []
        self._runs: list[tuple[int, int]] = []  # each a shift and a width
        for text in ranges.split(",") if ranges else ():
            match = _RANGE.fullmatch(text)
            if not match:
                raise BadInput(f'{key}: write bits as a range, such as "1-8" or "2-3,5-6"')
            first, last = int(match[1]), int(match[2] or match[1])
            if not first <= last < length:
                raise BadInput(f"{key}: {text.strip()} is not a rising range within bits 0 to {length - 1}")
            self.positions += range(first, last + 1)
            self._runs.append((length - 1 - last, last - first + 1))
        self.width = len(self.positions)
        self.largest = (1 << self.width) - 1
        self.mask = self.place(self.largest)

    def read(self, bits: int) -> int:
        value = 0
        for shift, width in self._runs:
            value = value << width | bits >> shift & (1 << width) - 1
        return value

    def place(self, value: int) -> int:
        bits = 0
        for shift, width in reversed(self._runs):
            bits |= (value & (1 << width) - 1) << shift
            value >>= width
        return bits


class Layout:
    """Every bit has one job, so a facility and a number name exactly one frame."""

    __slots__ = ("_checks", "_constant", "_ones", "facility", "length", "number")

    def __init__(
        self,
        length: int,
        *,
        facility: str,
        number: str,
        ones: str,
        zeros: str,
        parity: Sequence[tuple[int, str, bool]],  # each a bit, what it covers, and whether it is odd
    ) -> None:
        self.length = length
        self.facility = Field("facility", facility, length)
        self.number = Field("number", number, length)
        set_bits, clear_bits = Field("ones", ones, length), Field("zeros", zeros, length)
        self._ones = set_bits.mask
        self._constant = set_bits.mask | clear_bits.mask
        own = [Field("parity", str(bit), length) for bit, _, _ in parity]
        _require_one_job_each(length, [self.facility, self.number, set_bits, clear_bits, *own])
        checks = {
            bit.mask: (bit.mask | Field("parity", over, length).mask, odd)
            for bit, (_, over, odd) in zip(own, parity, strict=True)
        }
        covered = {bit: [b for b in checks if b != bit and b & mask] for bit, (mask, _) in checks.items()}
        try:
            self._checks = [(bit, *checks[bit]) for bit in TopologicalSorter(covered).static_order()]
        except CycleError:
            raise BadInput("parity: two parity bits cover each other, so neither can be worked out") from None

    def fits(self, bits: int) -> bool:
        for _, mask, odd in self._checks:
            if (bits & mask).bit_count() & 1 != odd:
                return False
        return bits & self._constant == self._ones

    def encode(self, facility: int, number: int) -> int:
        bits = self._ones | self.facility.place(facility) | self.number.place(number)
        for bit, mask, odd in self._checks:
            if (bits & mask).bit_count() & 1 != odd:
                bits |= bit
        return bits

    def spell(self, bits: int) -> str:
        number = self.number.read(bits)
        return f"{self.facility.read(bits)}:{number}" if self.facility.width else str(number)


def _require_one_job_each(length: int, fields: Sequence[Field]) -> None:
    jobs = Counter(position for field in fields for position in field.positions)
    for position in range(length):
        if jobs[position] > 1:
            raise BadInput(f"bit {position} is used twice; bits are counted from 0, the first one sent")
        if not jobs[position]:
            raise BadInput(f"bit {position} has no job: put it in facility, number, parity, ones or zeros")
