"""Edges on a reader's lines, cut into bursts by the silences between them.

Silences are measured between the kernel's timestamps, never by when this process got to see the edges. A
quarter of all longer cards begin with 26 bits of valid parity, so a frame cut short is somebody else's card.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

SILENT_INTERVALS = 5
SLOWEST_NS = 30_000_000  # the wait after a lone edge: the slowest readers space bits by 20 ms

_SEQNO_MASK = 0xFFFF_FFFF


class Edge(NamedTuple):
    """Edges sort by time."""

    at_ns: int  # the monotonic clock, read by the kernel in the interrupt
    seqno: int  # counts the edges of all the reader's lines, from 1
    line: int  # which of the reader's lines, from 0
    rising: bool


@dataclass(frozen=True, slots=True)
class Burst:
    edges: list[Edge]
    whole: bool  # the kernel dropped no edge of it, nor next to it
    endless: bool = False  # longer than any frame; the rest of it is discarded


class Framer:
    def __init__(self, *, silence_ns: int, max_edges: int) -> None:
        self._silence_ns = silence_ns
        self._slowest_ns = max(silence_ns, SLOWEST_NS)
        self._max_edges = max_edges
        self._pending: list[Edge] = []
        self._seqno = 0  # of the last edge dealt with
        self.babbling = False
        self.deadline_ns: int | None = None  # when the open burst ends, unless more edges come

    def feed(self, edges: Iterable[Edge], now_ns: int) -> list[Burst]:
        """The bursts that have ended. `now_ns` must have been read before `edges` were fetched."""
        self._pending += edges
        self._pending.sort()  # each line has its own kernel thread, so edges can be queued out of order
        bursts = []
        while self._skip_babble(now_ns) and self._pending and (count := self._first_burst(now_ns)):
            burst, self._pending = self._pending[:count], self._pending[count:]
            self.babbling = count > self._max_edges
            bursts.append(Burst(burst, self._count_off(burst), self.babbling))
            self.deadline_ns = burst[-1].at_ns + self._slowest_ns if self.babbling else None
        return bursts

    def _first_burst(self, now_ns: int) -> int:
        """How many of the pending edges make a burst that has ended; 0 while it is open."""
        edges = self._pending
        first = edges[0].at_ns
        deadline = first + self._slowest_ns
        for count in range(1, len(edges)):
            at = edges[count].at_ns
            if at >= deadline or count > self._max_edges:
                return count
            if count == 2 and edges[1].at_ns - first >= self._silence(at - edges[1].at_ns):
                return 1  # a stray edge, which only now shows itself to be out of step
            deadline = at + self._silence((at - first) // count)
        self.deadline_ns = deadline
        return len(edges) if now_ns >= deadline or len(edges) > self._max_edges else 0

    def _silence(self, interval_ns: int) -> int:
        return max(self._silence_ns, SILENT_INTERVALS * interval_ns)

    def _count_off(self, burst: list[Edge]) -> bool:
        """Whether the burst's numbers run on from the last burst's, and into the next."""
        span = max((edge.seqno - self._seqno) & _SEQNO_MASK for edge in burst)
        self._seqno = (self._seqno + span) & _SEQNO_MASK
        following = [(edge.seqno - self._seqno) & _SEQNO_MASK for edge in self._pending[:2]]
        return span == len(burst) and (not following or 1 in following)

    def _skip_babble(self, now_ns: int) -> bool:
        """Discard an endless burst up to its end, and say whether that has come."""
        if not self.babbling or self.deadline_ns is None:
            return True
        count = 0
        for edge in self._pending:
            # Where edges were dropped, what looks like a silence was not one.
            if edge.at_ns >= self.deadline_ns and (edge.seqno - self._seqno) & _SEQNO_MASK <= 2:
                break
            self._seqno, self.deadline_ns = edge.seqno, edge.at_ns + self._slowest_ns
            count += 1
        del self._pending[:count]
        if self._pending or now_ns >= self.deadline_ns:
            self.babbling, self.deadline_ns = False, None
        return not self.babbling


class Rhythm:
    """The spacing of two or more pulses. A reader keeps time, and noise does not."""

    def __init__(self, pulses: Sequence[Edge]) -> None:
        self.gaps_ns = sorted(later.at_ns - earlier.at_ns for earlier, later in pairwise(pulses))
        self.interval_ns = max(1, self.gaps_ns[len(self.gaps_ns) // 2])

    @property
    def steady(self) -> bool:
        astray = sum(abs(gap - self.interval_ns) * 2 > self.interval_ns for gap in self.gaps_ns)
        return astray * 3 <= len(self.gaps_ns)

    @property
    def missing(self) -> int:
        """Empty places in an otherwise exact beat: pulses that the kernel never saw, so never numbered."""
        if self.gaps_ns[-1] * 2 < self.interval_ns * 3:
            return 0
        beats = [gap / self.interval_ns for gap in self.gaps_ns]
        if any(abs(beat - max(1, round(beat))) > 0.2 for beat in beats):
            return 0
        return sum(round(beat) - 1 for beat in beats)
