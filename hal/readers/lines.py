"""What Wiegand and ISO2 readers share: lines on Pi pins, which only ever talk one way.

The first edge of a frame wakes the loop. From then on the kernel collects edges, and a timer looks in just
often enough to know the frame's end in advance. So no amount of noise on a line can keep the loop busy.
"""

import asyncio
import time
from abc import abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, ClassVar, TypeVar

from msgspec import Meta

from hal.errors import LinkError
from hal.links.edges import EdgeRequest, Trigger
from hal.protocols.edges import Burst, Edge, Framer, Rhythm
from hal.protocols.framing import Damaged
from hal.readers.commands import command
from hal.readers.contract import Reader
from hal.readers.reports import CardIgnored, CardRead, KeyPress, Notice, WireFrame
from hal.readers.selftest import Check, SelfTest
from hal.readers.settings import ReaderSettings

RETRY_SECONDS = 1.0  # doubles with each failure, so that a flapping line cannot fill the log
MAX_RETRY_SECONDS = 60.0
FAULT_LOOK_SECONDS = 0.2  # between looks at a line that babbles or seems stuck
STALE_SECONDS = 5.0  # a frame that waited this long for us opens nothing: its holder may have gone
BAD_FRAMES_A_MINUTE = 20  # more are counted, and not reported

_TIMER_STEP_SECONDS = 0.0012  # asyncio rounds a wait up to whole milliseconds

Silence = Annotated[
    float, Meta(ge=0.003, le=0.5, description="The shortest silence that ends a frame, in seconds")
]
Repeat = Annotated[
    float,
    Meta(ge=0, le=60, description="How often the reader repeats a card, in seconds; 0 if it never does"),
]


class LineSettings(ReaderSettings, frozen=True, kw_only=True):
    silence_seconds: Silence = 0.01
    repeat_seconds: Repeat = 0.0

    def triggers(self) -> Mapping[str, Trigger]:
        """The pins, in the order of the protocol's lines. Those that pulse low rest high."""
        raise NotImplementedError


S = TypeVar("S", bound=LineSettings)


class LineReader(Reader[S]):
    MAX_EDGES: ClassVar[int]

    _lines: EdgeRequest | None = None
    _look_timer: asyncio.Handle | None = None
    _health_timer: asyncio.Handle | None = None
    _failures = 0
    _trouble = ""
    _minute_ends = 0.0
    _bad_this_minute = 0
    _last: tuple[Check, list[Edge]] | None = None  # the latest burst, for the self-test

    @abstractmethod
    def decode(self, burst: Burst, at: float) -> CardRead | CardIgnored | KeyPress | Damaged | None: ...

    def opened(self, levels: list[bool]) -> None:
        """The lines have been taken, and are at these levels."""

    @property
    def repeat_seconds(self) -> float:
        return self.settings.repeat_seconds

    def start(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._heard = asyncio.Event()
        self._health_timer = self._loop.call_soon(self._open)

    async def stop(self) -> None:
        self._release()

    def trace(self, bits: str | None, at: float) -> None:
        """Show a frame's bits to whoever watches this reader; None for bits that may be a key press."""
        if self.name in self.hardware.watched:
            self.report(WireFrame(self.name, "received", (bits or "").encode(), at, hidden=bits is None))

    def _open(self) -> None:
        try:
            self._lines = self.hardware.pins.edges(self.settings.triggers())
            self.opened(self._lines.levels())
        except LinkError as error:
            self._lost(error)
            return
        self._framer = Framer(silence_ns=round(self.settings.silence_seconds * 1e9), max_edges=self.MAX_EDGES)
        self._loop.add_reader(self._lines.fd, self._wake, self._lines)
        self._check_levels()

    def _release(self) -> None:
        for timer in self._look_timer, self._health_timer:
            if timer:
                timer.cancel()
        if self._lines:
            self._loop.remove_reader(self._lines.fd)
            self._lines.close()
            self._lines = None

    def _lost(self, error: LinkError) -> None:
        self._release()
        self._fail(str(error), then=self._open)

    def _fail(self, trouble: str, then: Callable[[], None]) -> None:
        self._later(min(RETRY_SECONDS * 2 ** min(self._failures, 16), MAX_RETRY_SECONDS), then)
        self._failures += 1
        self._trouble = trouble
        self.went_offline(trouble)

    def _later(self, seconds: float, callback: Callable[[], None]) -> None:
        if self._health_timer:
            self._health_timer.cancel()
        self._health_timer = self._loop.call_later(seconds, callback)

    def _wake(self, lines: EdgeRequest) -> None:
        self._loop.remove_reader(lines.fd)
        self._look(lines)

    def _look(self, lines: EdgeRequest) -> None:
        now_ns = time.monotonic_ns()  # before the read: only then does "no more edges" prove a silence
        try:
            bursts = self._framer.feed(lines.read(), now_ns)
        except LinkError as error:
            self._lost(error)
            return
        try:
            for burst in bursts:
                self._ended(burst, now_ns / 1e9)
        finally:
            if self._lines is lines:
                self._plan_look(lines, now_ns / 1e9)

    def _plan_look(self, lines: EdgeRequest, now: float) -> None:
        if self._framer.deadline_ns is None:
            self._loop.add_reader(lines.fd, self._wake, lines)
        elif self._framer.babbling:
            self._look_timer = self._loop.call_later(FAULT_LOOK_SECONDS, self._look, lines)
        else:
            # An edge that is still to come cannot end its frame sooner than one silence from now.
            due = min(self._framer.deadline_ns / 1e9, now + self.settings.silence_seconds)
            # The last millisecond is spent going round the loop, which serves everyone else meanwhile.
            self._look_timer = self._loop.call_at(due - _TIMER_STEP_SECONDS, self._look, lines)

    def _ended(self, burst: Burst, now: float) -> None:
        at = burst.edges[-1].at_ns / 1e9
        found = self.decode(burst, at)
        if burst.endless:
            self.counters["babbles"] += 1
            self._fail("the lines never fall silent: check the cable's ground and shield", self._check_levels)
        elif found is None:
            return
        elif isinstance(found, Damaged):
            self._damaged(found, now)
            self._last = Check("last frame", "failed", found.detail), burst.edges
            if self.online:
                self._check_levels()
        else:
            self._intact(found, stale=now - at > STALE_SECONDS)
            self._last = _verdict(found), burst.edges
        self._heard.set()

    def _intact(self, found: CardRead | CardIgnored | KeyPress, *, stale: bool) -> None:
        if not isinstance(found, KeyPress):  # four pulses prove nothing about a line
            self._failures = 0
            self.went_online()
        if not stale:
            self.report(found)
        elif not isinstance(found, KeyPress):
            self.report(CardIgnored(self.name, found.card, "stale"))
        self.counters["frames"] += 1

    def _damaged(self, damage: Damaged, now: float) -> None:
        if now >= self._minute_ends:
            self._minute_ends, self._bad_this_minute = now + 60, 0
        self._bad_this_minute += 1
        if self._bad_this_minute <= BAD_FRAMES_A_MINUTE:
            self.bad_frame(damage.reason, damage.detail)
            return
        self.counters.update(("bad_frames", damage.reason))
        if self._bad_this_minute == BAD_FRAMES_A_MINUTE + 1:
            self.report(Notice(self.name, "reader_fault", "too many bad frames to log: the rest are counted"))

    def _check_levels(self, suspect: frozenset[str] = frozenset()) -> None:
        """A line that is low at two looks, with no frame under way, is stuck."""
        try:
            low = self._low_pins()
        except LinkError as error:
            self._lost(error)
            return
        if self._framer.babbling:
            self._later(RETRY_SECONDS, self._check_levels)
        elif (stuck := low & suspect) and self._framer.deadline_ns is None:
            trouble = f"{' and '.join(sorted(stuck))} stuck low: check the reader's power and the wiring"
            self._fail(trouble, then=self._check_levels)
        elif low:
            self._later(FAULT_LOOK_SECONDS, lambda: self._check_levels(low))
        else:
            self.went_online()

    def _low_pins(self) -> frozenset[str]:
        lines = zip(
            self.settings.triggers().items(), self._lines.levels() if self._lines else (), strict=False
        )
        return frozenset(pin for (pin, trigger), high in lines if trigger == "falling" and not high)

    @command
    async def selftest(
        self, *, wait_seconds: Annotated[float, Meta(ge=0, le=60, description="Wait for a card first")] = 0.0
    ) -> SelfTest:
        """Check the lines, and describe the last frame that they carried."""
        if wait_seconds:
            self._heard.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._heard.wait(), wait_seconds)
        if not self.online:
            return SelfTest("", [Check("lines", "failed", self._trouble)])
        checks = [Check("lines", "ok", "at rest; this wire cannot tell whether a reader is connected")]
        if self._last is None:
            advice = "none yet: present a card and test again, or use --wait-seconds"
            return SelfTest("", [*checks, Check("last frame", "unknown", advice)])
        verdict, edges = self._last
        checks.append(verdict)
        triggers = list(self.settings.triggers().values())
        if len(pulses := [edge for edge in edges if triggers[edge.line] == "falling"]) > 1:
            rhythm = Rhythm(pulses)
            detail = f"{len(pulses)} pulses, {rhythm.interval_ns / 1e6:.2f} ms apart"
            checks.append(
                Check("timing", "ok" if rhythm.steady and not rhythm.missing else "warning", detail)
            )
        return SelfTest("", checks)


def _verdict(found: CardRead | CardIgnored | KeyPress) -> Check:
    if isinstance(found, KeyPress):
        return Check("last frame", "ok", "a key press")
    if isinstance(found, CardIgnored):
        return Check("last frame", "warning", f"{found.card}, ignored: {found.reason}")
    if not found.known_format:
        return Check("last frame", "warning", f"{found.card}: no format has this length, so define one")
    return Check("last frame", "ok", found.card)
