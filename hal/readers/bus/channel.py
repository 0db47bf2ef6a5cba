"""One opening of a port: requests go out one at a time, and each frame finds its owner.

A lock command goes ahead of everything that waits. On a free wire it is written before anything is noted
about it, since that write is the end of the path from card to lock.
"""

import asyncio
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from time import monotonic
from typing import TYPE_CHECKING, Any

from hal.errors import DoorwardError, LinkError, NoReply
from hal.links.serial import SerialLink
from hal.protocols.framing import Damaged
from hal.readers.bus.echo import EchoFilter
from hal.readers.bus.request import Garbled, Match, Request
from hal.readers.reports import WireFrame

if TYPE_CHECKING:
    from hal.readers.bus.reader import SerialReader

GUARD_SECONDS = 0.03  # silence after a timeout, for a reply that only just missed it
GRACE_SECONDS = 0.01  # a last look, in case it was this process that was slow
OVERDUE_SECONDS = 30.0  # how long a reply that never came is still reckoned with
SETTLE_SECONDS = 0.04
SETTLE_LIMIT_SECONDS = 1.0


@dataclass(slots=True, eq=False)
class Exchange:
    reader: "SerialReader[Any, Any]"
    request: Request[Any]
    result: "asyncio.Future[list[Any]]"
    frames: list[Any] = field(default_factory=list)
    sent_at: float = 0.0
    in_doubt: bool = False  # it has its reply, unless a second one follows
    graced: bool = False


class Channel:
    def __init__(self, readers: "Sequence[SerialReader[Any, Any]]") -> None:
        self._readers = readers
        self._speaker = first = readers[0]  # whoever was last spoken to
        self._hardware = first.hardware
        self._port = first.settings.port
        self.line = first.settings.line()
        self._delay = max(reader.settings.delay_seconds() for reader in readers)
        self._gap = first.gap_seconds
        self._decoder = first.decoder()
        self._echo = EchoFilter()
        self._loop = asyncio.get_running_loop()
        self._exchange: Exchange | None = None
        self._strikes: deque[Exchange] = deque()
        self._asks: deque[Exchange] = deque()
        self._overdue: deque[Exchange] = deque(maxlen=256)
        self._timer: asyncio.TimerHandle | None = None
        self._heard_at = self._quiet_until = self._secret_until = 0.0
        self._strikes_barred = False
        self.link: SerialLink
        self.fresh = False  # what arrives now was sent just now
        self.lost: asyncio.Future[str] = self._loop.create_future()

    @property
    def echoes(self) -> bool:
        return self._echo.echoes

    async def open(self) -> None:
        self.link = await SerialLink.open(self._port, self.line, on_data=self._received, on_lost=self.end)

    async def settle(self) -> None:
        """Let through, as stale, whatever the port or a serial server kept while nobody listened."""
        limit = monotonic() + SETTLE_LIMIT_SECONDS
        heard_at = -1.0
        while heard_at != self._heard_at and monotonic() < limit:
            heard_at = self._heard_at
            await asyncio.sleep(SETTLE_SECONDS + min(self._delay, 0.2))
        self._decoder = self._speaker.decoder()
        self.fresh = not self.lost.done()

    def end(self, cause: str) -> None:
        if self.lost.done():
            return
        self.lost.set_result(cause)
        self.fresh = False
        self._quiet_until = math.inf
        self._set_timer(None)
        for exchange in (self._exchange, *self._strikes, *self._asks):
            if exchange and not exchange.result.done():
                exchange.result.set_exception(LinkError(cause))
        self._exchange = None

    def ask(
        self, reader: "SerialReader[Any, Any]", request: Request[Any], *, strike: bool = False
    ) -> "asyncio.Future[list[Any]]":
        """The frames of the reply. Cancelling the result withdraws a request that has not been sent."""
        free = (
            self._exchange is None
            and not (self._strikes_barred and strike)
            and not (self._strikes and not self._strikes_barred)
            and monotonic() >= self._quiet_until
        )
        written = free and self.link.write(request.data)
        exchange = Exchange(reader, request, self._loop.create_future())
        if written:
            self._begin(exchange)
        elif self.lost.done():
            exchange.result.set_exception(LinkError(self.lost.result()))
        else:
            (self._strikes if strike else self._asks).append(exchange)
            self._advance()
        return exchange.result

    def send(self, reader: "SerialReader[Any, Any]", data: bytes) -> None:
        if self.link.write(data):
            self._echo.sent(data)
            self._show(reader, "sent", data, hidden=False)

    def bar_strikes(self, barred: bool) -> None:
        self._strikes_barred = barred
        self._advance()

    def is_queued(self, result: "asyncio.Future[list[Any]]") -> bool:
        return any(exchange.result is result for exchange in self._strikes)

    def _advance(self) -> None:
        while self._exchange is None and not self.lost.done():
            queue = self._strikes if self._strikes and not self._strikes_barred else self._asks
            if not queue:
                return
            if queue[0].result.done():
                queue.popleft()
            elif monotonic() < self._quiet_until:
                self._set_timer(self._quiet_until)
                return
            elif self.link.write(queue[0].request.data):
                self._begin(queue.popleft())

    def _begin(self, exchange: Exchange) -> None:
        request = exchange.request
        self._speaker = exchange.reader
        self._echo.sent(request.data, mirrored=request.mirrored)
        exchange.sent_at = monotonic() + len(request.data) * self.line.byte_seconds
        if request.secret:
            self._secret_until = max(self._secret_until, exchange.sent_at + self._delay + GUARD_SECONDS)
        if request.match is None:
            self._quiet_until = exchange.sent_at + self._gap
            exchange.result.set_result([])
        else:
            self._exchange = exchange
            self._decoder.expect(request.data)
            self._set_timer(exchange.sent_at + request.timeout_seconds + self._delay)
        self._show(exchange.reader, "sent", request.data, hidden=request.secret)

    def _received(self, data: bytes) -> None:
        at = self._heard_at = monotonic()
        if self._hardware.watched:
            for reader in (self._speaker,) if self._exchange else self._readers:
                self._show(reader, "received", data, hidden=self._is_secret())
        # A request that already waits for the gap is not put off again, or babble would hold it for ever.
        if self._gap and (self._exchange or not (self._asks or self._strikes)):
            self._quiet_until = max(self._quiet_until, at + self._gap)
        if self._echo.awaited:
            data = self._echo.strip(data)
            if not self._echo.awaited and self._echo.echoes:
                self._speaker.counters["echoes"] += 1
        self._decode(data, at)

    def _decode(self, data: bytes, at: float) -> None:
        for frame in self._decoder.feed(data):
            exchange = self._exchange
            if type(frame) is Damaged:
                self._damaged(frame, exchange)
            elif not ((exchange and self._take(exchange, frame, at)) or self._speaker.heard(frame, at)):
                self._unclaimed(frame, at)

    def _take(self, exchange: Exchange, frame: Any, at: float) -> bool:
        request = exchange.request
        match = _match(request, frame)
        if match is Match.NO:
            return False
        if exchange.in_doubt:
            self._second_reply(exchange, frame, at)
            return True
        exchange.frames.append(frame)
        if match is Match.LAST:
            if self._overdue and request.if_ambiguous and request.if_ambiguous(frame) and self._debtor(frame):
                exchange.in_doubt = True
            else:
                self._answer(exchange, at)
        return True

    def _second_reply(self, exchange: Exchange, frame: Any, at: float) -> None:
        first = exchange.frames[-1]
        self._late(first)
        if frame == first:
            self._answer(exchange, at)
        else:
            exchange.reader.disowned(frame)
            self._fail(exchange, Garbled(f"two readers answered {exchange.request.name}"))

    def _answer(self, exchange: Exchange, at: float) -> None:
        self._exchange = None
        self._release()
        try:
            if exchange.request.on_reply:
                exchange.request.on_reply(exchange.frames[-1], at)
        finally:
            if not exchange.result.done():
                exchange.result.set_result(exchange.frames)
            self._advance()

    def _fail(self, exchange: Exchange, error: DoorwardError) -> None:
        self._exchange = None
        self._release()
        if exchange.request.secret:
            self._secret_until = monotonic() + OVERDUE_SECONDS
        if not exchange.result.done():
            exchange.result.set_exception(error)
        self._advance()

    def _release(self) -> None:
        self._set_timer(None)
        self._echo.give_up()
        self._decoder.expect(None)

    def _damaged(self, damage: Damaged, exchange: Exchange | None) -> None:
        if self.fresh:
            self._speaker.bad_frame(damage.reason, "" if self._is_secret() else damage.detail)
        if exchange and damage.reason in exchange.request.garbled_by:
            self._fail(
                exchange, Garbled(f"the reply to {exchange.request.name} was damaged ({damage.reason})")
            )

    def _unclaimed(self, frame: Any, at: float) -> None:
        if not any(reader.heard(frame, at) for reader in self._readers if reader is not self._speaker):
            self._late(frame)

    def _late(self, frame: Any) -> None:
        reader = self._speaker
        if debtor := self._debtor(frame):
            self._overdue.remove(debtor)
            reader = debtor.reader
        if self.fresh:
            reader.bad_frame("late_reply")
        reader.disowned(frame)

    def _debtor(self, frame: Any) -> Exchange | None:
        """The latest unanswered request to which `frame` could be the reply."""
        while self._overdue and self._overdue[0].sent_at < monotonic() - OVERDUE_SECONDS:
            self._overdue.popleft()
        return next(
            (old for old in reversed(self._overdue) if _match(old.request, frame) is Match.LAST), None
        )

    def _set_timer(self, when: float | None) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None if when is None else self._loop.call_later(when - monotonic(), self._time_up)

    def _time_up(self) -> None:
        exchange, now = self._exchange, monotonic()
        if exchange is None:
            self._advance()
            return
        request = exchange.request
        patience = request.timeout_seconds + self._delay
        limit = exchange.sent_at + 2 * patience + request.reply_bytes * self.line.byte_seconds
        if now < (still_sending := min(self._heard_at + patience, limit)):
            self._set_timer(still_sending)
        elif not exchange.graced:
            exchange.graced = True
            self._set_timer(now + GRACE_SECONDS)
        elif exchange.in_doubt:
            self._answer(exchange, now)
        else:
            self._decode(self._echo.give_up(), now)
            if self._exchange is exchange:
                exchange.reader.counters["timeouts"] += 1
                self._overdue.append(exchange)
                self._quiet_until = now + GUARD_SECONDS
                self._fail(exchange, NoReply(f"no reply to {request.name} on {self._port}"))

    def _is_secret(self) -> bool:
        return bool(self._exchange and self._exchange.request.secret) or monotonic() < self._secret_until

    def _show(self, reader: "SerialReader[Any, Any]", direction: Any, data: bytes, *, hidden: bool) -> None:
        if reader.name in self._hardware.watched:
            reader.report(WireFrame(reader.name, direction, b"" if hidden else data, monotonic(), hidden))


def _match(request: Request[Any], frame: Any) -> Match:
    return request.match(frame) if request.match else Match.NO
