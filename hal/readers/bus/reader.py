"""The base of every serial driver.

A driver supplies `decoder`, `set_up` and, as it needs them, `poll` and `heard`. The bus calls `set_up` when
the port opens, and again after any outage; from then on it calls `poll` in turn with the others. Either
may just let a `ReaderError` rise: the bus counts it, reports the reader offline and tries again.
"""

import asyncio
from abc import abstractmethod
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from time import monotonic
from typing import Generic, TypeVar

from hal.cards.card import Card
from hal.errors import ReaderError
from hal.protocols.framing import Decoder
from hal.readers.bus.channel import Channel
from hal.readers.bus.owner import Bus, Place
from hal.readers.bus.request import Request
from hal.readers.bus.settings import SerialSettings
from hal.readers.contract import Hardware, Reader
from hal.readers.reports import CardIgnored, CardRead, Notice, Report
from hal.readers.settings import Uses

S = TypeVar("S", bound=SerialSettings)
F = TypeVar("F")

HEALTH_SECONDS = 30.0  # a `poll_seconds` for a reader that sends its cards unasked
PROMPT_SECONDS = 1.0  # a lock command that has not left by then never does
BAD_FRAMES_A_SECOND = 10  # reported; any more are only counted


class SerialReader(Reader[S], Generic[S, F]):
    def __init__(
        self, name: str, settings: S, *, hardware: Hardware, uses: Uses, report: Callable[[Report], None]
    ) -> None:
        super().__init__(name, settings, hardware=hardware, uses=uses, report=report)
        self.bus = hardware.shared(("serial", settings.bus()), Bus)
        self.place = Place()
        self.ready = False  # set up since the port opened and since the reader last restarted
        self._held: dict[asyncio.TimerHandle, tuple[Request[F], str, float]] = {}
        self._striking: set[asyncio.Future[list[F]]] = set()
        self._noisy_second = self._noise = 0

    @abstractmethod
    def decoder(self) -> Decoder[F]:
        """A new decoder. One serves all the readers on a port."""

    @abstractmethod
    async def set_up(self) -> str:
        """Make the reader fit to serve, and return the detail for `Online`. It has the bus to itself."""

    async def poll(self) -> None:
        """One turn on the bus. Only lock commands come between its requests."""

    @property
    def poll_seconds(self) -> float | None:
        """The least time from the start of one poll to the next; None for no polls."""
        return None

    @property
    def gap_seconds(self) -> float:
        """The silence that the protocol demands before a request."""
        return 0.0

    def heard(self, frame: F, at: float) -> bool:
        """Take a frame that answers no request, if it is this reader's. One left by all is a late reply."""
        return False

    def disowned(self, frame: F) -> None:
        """A reply came late, or may be another reader's: log any card in it with `ignore`."""

    def struck(self, output: str, reply: F) -> None:
        """Judge the reply to a lock command, and raise `Refused` if it is no acknowledgement."""

    def start(self) -> None:
        self.bus.join(self)

    async def stop(self) -> None:
        for timer in tuple(self._held):
            self._drop_held(timer)
        if self._striking:
            await asyncio.wait(self._striking)
        await self.bus.leave(self)

    async def ask(self, request: Request[F]) -> F:
        """Send `request` in its turn, and return the last frame of the reply."""
        return (await self.ask_all(request))[-1]

    async def ask_all(self, request: Request[F]) -> list[F]:
        """Every frame of the reply: none for a request with no `match`."""
        async with self.bus.turn():
            return await (await self.bus.connected()).ask(self, request)

    @asynccontextmanager
    async def turn(self, *, strikes: bool = True) -> AsyncIterator[None]:
        """Keep the bus for several requests of this task. With `strikes=False`, lock commands wait too."""
        async with self.bus.turn():
            channel = await self.bus.connected()
            if not strikes:
                channel.bar_strikes(True)
            try:
                yield
            finally:
                if not strikes:
                    channel.bar_strikes(False)

    def send(self, data: bytes) -> None:
        """Write now, out of turn, what gets no reply: the ACK of a message that was just `heard`."""
        if self.bus.channel:
            self.bus.channel.send(self, data)

    async def set_baud(self, baud: int) -> None:
        """Change the port's speed until it is next opened."""
        async with self.turn(strikes=False):
            channel = await self.bus.connected()
            await channel.link.set_baud(baud)
            channel.line = replace(channel.line, baud=baud)

    def strike(self, request: Request[F], output: str) -> None:
        """Send a lock command ahead of all else. If it fails, or cannot go promptly, report `lock_failed`."""
        channel = self.bus.channel
        if channel is None:
            self.lock_failed(output, "the port is not open")
        elif self.ready:
            self._follow(channel, channel.ask(self, request, strike=True), output, PROMPT_SECONDS)
        else:
            timer: asyncio.TimerHandle = asyncio.get_running_loop().call_later(
                PROMPT_SECONDS, lambda: self._drop_held(timer)
            )
            self._held[timer] = (request, output, monotonic() + PROMPT_SECONDS)
            self.place.due = 0
            self.bus.wake()

    def lock_failed(self, output: str, cause: str) -> None:
        self.counters["lock_failures"] += 1
        self.report(Notice(self.name, "lock_failed", f"{output}: {cause}"))

    def set_up_again(self) -> None:
        """The reader restarted, or its settings changed: no lock command goes until `set_up` has run."""
        self.ready = False
        self.place.restarts += 1
        self.place.due = 0
        self.bus.wake()

    def serve(self, detail: str) -> None:
        """The bus calls this when `set_up` has succeeded."""
        self.ready = True
        held, self._held = self._held, {}
        for timer, (request, output, deadline) in held.items():
            timer.cancel()
            if (channel := self.bus.channel) and (left := deadline - monotonic()) > 0:
                self._follow(channel, channel.ask(self, request, strike=True), output, left)
            else:
                self.lock_failed(output, "the reader was not set up in time")
        self.went_online(detail)

    def read(
        self,
        card: Card,
        at: float,
        *,
        antenna: int = 1,
        signal: int | None = None,
        several: bool = False,
        known_format: bool = True,
    ) -> None:
        """Report a card; as stale, if it was waiting when the port opened."""
        if self.bus.channel is None:
            self.ignore(card, "stale", signal)
        else:
            self.report(CardRead(self.name, card, at, antenna, signal, several, known_format))
            self.counters["cards"] += 1

    def ignore(self, card: Card, reason: str, signal: int | None = None) -> None:
        self.counters[f"{reason}_cards"] += 1
        self.report(CardIgnored(self.name, card, reason, signal))

    def bad_frame(self, reason: str, detail: str = "") -> None:
        second = int(monotonic())
        self._noise = self._noise + 1 if second == self._noisy_second else 1
        self._noisy_second = second
        if self._noise <= BAD_FRAMES_A_SECOND:
            super().bad_frame(reason, detail)
        else:
            self.counters.update(("bad_frames", reason))

    def _drop_held(self, timer: asyncio.TimerHandle) -> None:
        timer.cancel()
        self.lock_failed(self._held.pop(timer)[1], "the reader is not set up")

    def _follow(
        self, channel: Channel, result: "asyncio.Future[list[F]]", output: str, seconds: float
    ) -> None:
        self._striking.add(result)
        result.add_done_callback(partial(self._strike_ended, output))
        if channel.is_queued(result):
            timer = result.get_loop().call_later(
                seconds, lambda: channel.is_queued(result) and result.cancel()
            )
            result.add_done_callback(lambda _: timer.cancel())

    def _strike_ended(self, output: str, result: "asyncio.Future[list[F]]") -> None:
        self._striking.discard(result)
        if result.cancelled():
            self.lock_failed(output, "the bus was busy for too long")
        elif error := result.exception():
            self.lock_failed(output, str(error))
            if self.poll_seconds is not None:  # find out now whether the reader is still there
                self.place.due = 0
                self.bus.wake()
        else:
            try:
                for reply in result.result()[-1:]:
                    self.struck(output, reply)
            except ReaderError as refusal:
                self.lock_failed(output, str(refusal))
