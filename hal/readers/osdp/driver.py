"""An OSDP reader: cards, keys, lamp, beeper, tamper, inputs and timed outputs."""

import asyncio
from collections import deque
from collections.abc import Callable
from time import monotonic
from typing import TYPE_CHECKING

from hal.cards.names import MAX_FRAME_BITS, MIN_FRAME_BITS
from hal.errors import DoorwardError, ReaderError
from hal.protocols import wiegand
from hal.protocols.framing import Damaged
from hal.readers.bus.reader import PROMPT_SECONDS
from hal.readers.contract import Hardware, Signal
from hal.readers.frames import judge
from hal.readers.osdp.conversation import POLL_GAP_SECONDS, Conversation, SessionEnded
from hal.readers.osdp.installer import OsdpCommands
from hal.readers.osdp.news import Card, Inputs, Keys, News, Status
from hal.readers.osdp.settings import INPUTS, OUTPUTS, OsdpSettings
from hal.readers.reports import CardRead, InputChanged, KeyPress, Notice, Report
from hal.readers.settings import Uses

if TYPE_CHECKING:
    from hal.readers.osdp.session import Command

STALE_SECONDS = 5.0  # what a reader kept through a longer gap between polls opens nothing
BACKLOG_POLLS = 16  # at set-up; a longer backlog is worked off in the round


class OsdpReader(OsdpCommands):
    Settings = OsdpSettings

    def __init__(
        self,
        name: str,
        settings: OsdpSettings,
        *,
        hardware: Hardware,
        uses: Uses,
        report: Callable[[Report], None],
    ) -> None:
        super().__init__(name, settings, hardware=hardware, uses=uses, report=report)
        self._switches: dict[str, tuple[float, float]] = {}  # by output: seconds on, and the deadline to send
        self._feedback: deque[Command] = deque()
        self._hurrying: asyncio.Task[None] | None = None
        self._backlog = True  # the reader may still hold cards from before its session
        self._heard = 0
        self._levels: dict[str, bool] = {}

    @property
    def poll_seconds(self) -> float:
        if self._feedback or self.conversation is None:
            return 0.0
        return (
            max(self.conversation.replied_at + POLL_GAP_SECONDS, monotonic() + 0.005) - self.place.polled_at
        )

    async def set_up(self) -> str:
        self._backlog = True
        self._levels.clear()
        self._feedback.clear()
        conversation = await self.connect()
        session = conversation.session
        for name in self.uses.inputs:
            if INPUTS.index(name) >= session.inputs:
                raise ReaderError(f"it has no {name}")
        for name in self.uses.outputs:
            if OUTPUTS.index(name) >= session.timed_outputs:
                raise ReaderError(f"it has no {name} that switches off by itself, so that cannot be a lock")
            # When its timer ends, an output returns to its permanent state.
            if not await conversation.do(session.output(OUTPUTS.index(name), 0)):
                raise ReaderError(f"it refused to switch {name} off")
        for _ in range(BACKLOG_POLLS):
            if self._backlog:
                await asyncio.sleep(conversation.replied_at + POLL_GAP_SECONDS - monotonic())
                await self._poll(conversation)
        for query in session.status_queries():
            await conversation.do(query)
        return f"{session.identity}; {'secure channel' if self.settings.secure else 'not encrypted'}"

    async def poll(self) -> None:
        conversation = self.conversation
        if conversation is None:
            self.set_up_again()
            return
        try:
            await self._switch(conversation)
            await self._poll(conversation)
            await self._switch(conversation)
            if self._feedback:
                await conversation.do(self._feedback.popleft())
        except SessionEnded as ending:
            self.counters["sessions_ended"] += 1
            self.set_up_again()
            if self.counters["sessions_ended"].bit_count() == 1:  # ever more rarely, if it keeps happening
                self.report(Notice(self.name, "reader_restarted", str(ending)))
        except ReaderError as error:  # every packet has had its tries already
            raise ReaderError(str(error)) from error

    async def _poll(self, conversation: Conversation) -> None:
        self._backlog |= monotonic() - conversation.replied_at > STALE_SECONDS
        heard = self._heard
        if await conversation.poll() and self._heard == heard:
            self._backlog = False

    def pulse(self, output: str) -> None:
        self._order(output, self.uses.outputs[output])

    def cut(self, output: str) -> None:
        self._order(output, 0)

    def signal(self, signal: Signal, antenna: int = 1) -> None:
        if self.ready and self.conversation:
            self._feedback = deque(self.conversation.session.feedback(signal))

    async def stop(self) -> None:
        if self._hurrying:
            await self._hurrying
        await super().stop()

    def _order(self, output: str, seconds: float) -> None:
        """A packet of the secure channel depends on the reply before it, so it needs a turn of its own."""
        self._switches[output] = seconds, monotonic() + PROMPT_SECONDS
        if self._hurrying is None or self._hurrying.done():
            self._hurrying = asyncio.create_task(self._hurry())

    async def _hurry(self) -> None:
        cause = "the reader is not set up"
        try:
            async with self.turn():
                if self.ready and self.conversation:
                    await self._switch(self.conversation)
        except DoorwardError as error:
            cause = str(error)
            self.set_up_again()
        while self._switches:
            self.lock_failed(self._switches.popitem()[0], cause)

    async def _switch(self, conversation: Conversation) -> None:
        while self._switches:
            output, (seconds, deadline) = self._switches.popitem()
            if seconds and monotonic() > deadline:
                self.lock_failed(output, "the bus was not free in time")
                continue
            command = conversation.session.output(OUTPUTS.index(output), seconds)
            try:
                if not await conversation.do(command, deadline=deadline):
                    self.lock_failed(output, "the reader refused")
            except DoorwardError as error:
                self.lock_failed(output, str(error))
                raise

    def hear(self, news: News, at: float) -> None:
        self._heard += 1
        match news:
            case Card(length, bits) if key := wiegand.key(length, bits):
                self._keys(key.key if news.head == 0 else "", at)
            case Card():
                self._card(news, at)
            case Keys():
                self._keys(news.keys, at)
            case Status():
                self._status(news)
            case Inputs():
                for name, active in zip(INPUTS, news.active, strict=False):
                    if self._levels.get(name) != active:
                        self._levels[name] = active
                        self.report(InputChanged(self.name, name, active))

    def _card(self, card: Card, at: float) -> None:
        if not MIN_FRAME_BITS <= card.length <= MAX_FRAME_BITS:
            self.bad_frame("length", f"{card.length} bits are neither a card nor a key")
            return
        found = judge(self, card.length, card.bits, at, self.settings.formats)
        if isinstance(found, Damaged):
            self.bad_frame(found.reason, found.detail)
        elif not isinstance(found, CardRead):
            self.ignore(found.card, found.reason)
        elif self._backlog or card.head:
            self.ignore(found.card, "stale" if self._backlog else "other_head")
        else:
            self.read(found.card, at, known_format=found.known_format)

    def _keys(self, keys: str, at: float) -> None:
        for key in keys:
            if key in wiegand.KEYS and not self._backlog:
                self.report(KeyPress(self.name, key, at))

    def _status(self, status: Status) -> None:
        before, self.status = self.status, status
        if status.tampered and not before.tampered:
            self.report(Notice(self.name, "reader_tamper", "its tamper switch is open"))
        if status.power_failed and not before.power_failed:
            self.report(Notice(self.name, "reader_fault", "it reports a power failure"))
