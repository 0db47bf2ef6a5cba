"""Sets a NANO-U up, polls it for cards, and notices when it has lost its set-up.

The module never says that it restarted. So between polls the driver reads back one thing that it set, the
module's otherwise unused clock among them, and sets everything up again when one has changed.
"""

import itertools
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, suppress
from datetime import datetime
from functools import partial
from time import monotonic

from hal.cards.formats import Fit
from hal.errors import NoReply, ReaderError
from hal.protocols.netronix import values
from hal.protocols.netronix.codes import (
    CANNOT_READ,
    EMPTY_FIELD,
    FIELD_OFF,
    FIELD_ON,
    SELECT,
    Command,
    Failed,
    Malformed,
    OpCode,
    Reply,
)
from hal.protocols.netronix.values import Selected, Transponder, Trigger
from hal.readers.contract import Hardware, Reader, Signal
from hal.readers.nano_u.control import ControlLines
from hal.readers.nano_u.ports import Ports
from hal.readers.nano_u.session import Session, optional, twice
from hal.readers.nano_u.settings import NanoUSettings
from hal.readers.nano_u.transport import Transport
from hal.readers.nano_u.uart import UartTransport
from hal.readers.reports import CardIgnored, CardRead, InputChanged, Notice, Offline, Online, Report
from hal.readers.settings import Uses

LOOK_SECONDS = 0.33  # between two looks at the set-up
SELECT_SECONDS = 0.1  # the longest that the manual allows
FACTORY_TUNING = (Transponder.UNIQUE, 1)

Look = Callable[[], Awaitable[str | None]]
"""Gives what has changed, if anything."""


class Driver(Reader[NanoUSettings]):
    Settings = NanoUSettings

    def __init__(
        self,
        name: str,
        settings: NanoUSettings,
        *,
        hardware: Hardware,
        uses: Uses,
        report: Callable[[Report], None],
    ) -> None:
        super().__init__(name, settings, hardware=hardware, uses=uses, report=report)
        self.transport = self._make_transport()
        self.session = Session(self.transport, settings.password)
        self.ports = Ports(self.session, settings, uses)
        self.lines = ControlLines(settings, hardware)
        self.transponders = self._site_transponders()
        self.gain = settings.gain
        self.parked = ""  # why an installer has taken the module out of service
        self.clock_mark: str | None = None  # its clock is never earlier than this, until it restarts
        self._tuning: tuple[Transponder, int] | None = None
        self._last_reads: dict[Transponder, Reply] = {}
        self._looks: list[Look] = []
        self._round: Iterator[Look] = iter(())
        self._look_due = math.inf
        self._faults: set[str] = set()

    def _make_transport(self) -> Transport:
        if serial := self.settings.serial():
            uart = UartTransport(
                self.name, self.settings, serial, self, hardware=self.hardware, report=self._relay
            )
            uart.counters = self.counters
            return uart
        from hal.readers.nano_u.threaded import ThreadedTransport

        threaded = ThreadedTransport(
            self.name, self.settings, self, hardware=self.hardware, report=self._relay
        )
        threaded.counters = self.counters
        return threaded

    def _relay(self, report: Report) -> None:
        if isinstance(report, Online | Offline):
            self.online = isinstance(report, Online)
            self.ports.forget_levels()
        self.report(report)

    def start(self) -> None:
        for trouble in self.lines.claim():
            self._fault(trouble)
        self.transport.start()

    async def stop(self) -> None:
        await self.ports.stop()
        await self.transport.stop()
        self.lines.release()

    @property
    def repeat_seconds(self) -> float:
        # An exchange that involves no card: 20 bytes and a USB adapter's delay, or a thread's round trip.
        short = 200 / self.settings.baud + 0.02 if self.settings.port else 0.01
        selects = (1 if self.transport.checksummed else 2) * (SELECT_SECONDS + short)
        turn = len(self.transponders) * (selects + short * (1 + len(self.uses.inputs))) + 3 * short
        sharers = max(self.transport.sharers, len(self.lines.neighbours.lines) if self.lines.acoll else 1)
        return self.settings.poll_seconds + turn * sharers

    def pulse(self, output: str) -> None:
        self.ports.switch(output, True)

    def cut(self, output: str) -> None:
        self.ports.switch(output, False)

    def signal(self, signal: Signal, antenna: int = 1) -> None:
        self.ports.show(signal)

    def struck(self, output: str, reply: Reply) -> None:
        self.ports.struck(output, reply)

    def park(self, why: str) -> None:
        """Leave the module alone, and offline, until `wake` or the next start."""
        self.parked = why
        self.transport.set_up_again()

    async def set_up(self) -> str:
        if self.parked:
            raise ReaderError(self.parked)
        await self._greet()
        if self.session.password:  # a new module has none, and may refuse any
            await optional(partial(self.session.login, self.session.password))
        looks = [*await self._stop_access_control(), *await self._stop_auto_reader()]
        await self.ports.set_up(self._fault)
        looks += [partial(self._look_at_port, name) for name in self.ports.confirmed]
        await optional(partial(self.set_clock_to, datetime.now().astimezone()))
        self.transponders, self.gain, self._tuning = self._site_transponders(), self.settings.gain, None
        await self.tune(self.transponders[0])
        if self.online is False:  # it comes back only once it can read
            async with self.field():
                self.overheard(self._judged(await self.session.ask(SELECT)))
        version = await optional(self.session.version)
        self._plan_looks(looks)
        return version or ""

    def _plan_looks(self, settings: list[Look]) -> None:
        """A restart stops cards, so its signs come round every second, and the settings in between."""
        restart: list[Look] = [self._renew_field, self._look_at_clock]
        self._looks = restart + settings
        self._round = itertools.cycle([look for one in settings for look in (*restart, one)] or restart)
        self._look_due = monotonic() + LOOK_SECONDS
        self.session.in_doubt = False

    def _site_transponders(self) -> list[Transponder]:
        return [Transponder[name.upper()] for name in dict.fromkeys(self.settings.transponders)]

    async def _greet(self) -> None:
        greeting = FIELD_OFF if self.lines.acoll else FIELD_ON
        try:
            await self.session.ask(greeting)
        except NoReply:
            if not await self.rouse():
                raise
            await self.session.ask(greeting)
            self.counters["recoveries"] += 1

    async def rouse(self) -> bool:
        """Wake the module in every way that it is wired for. False if there is none."""
        if self.lines.can_wake:
            await self.lines.wake()
        return await self.transport.rouse() or self.lines.can_wake

    async def _stop_access_control(self) -> list[Look]:
        on = await optional(self.session.access_control)
        if on is not False:
            await optional(partial(self.session.call, Command.ACCESS_CONTROL_CONFIG_WRITE, b"\0"))
        if on and await optional(self.session.access_control) is not False:
            self._fault("its built-in access control will not switch off, and may drive a port on its own")
            return []
        return [] if on is None else [self._look_at_access_control]

    async def _stop_auto_reader(self) -> list[Look]:
        """The trigger comes first in both of the manual's layouts: try its own, then the module's."""
        found = await optional(self.session.auto_reader)
        layouts = [values.auto_reader_bytes(Trigger.NEVER), *([b"\0" + found.fields] if found else [])]
        for layout in layouts:
            if found is None or found.trigger is not Trigger.NEVER:
                await optional(partial(self.session.call, Command.SET_AUTO_READER_CONFIG, layout))
                found = found and await optional(self.session.auto_reader)
        return [self._look_at_auto_reader] if found and found.trigger is Trigger.NEVER else []

    async def set_clock_to(self, time: datetime) -> None:
        self.clock_mark, wanted = None, values.clock_bytes(time)
        await self.session.call(Command.SET_RTC, wanted)
        if await self.session.clock() >= (mark := values.parse_clock(wanted)):
            self.clock_mark = mark

    async def tune(self, transponder: Transponder) -> bool:
        """Have the module look for one type of card. If it will not, it goes on with the last."""
        tuning = transponder, self.gain
        if tuning == self._tuning:
            return True
        self._tuning = None
        try:
            await twice(partial(self.session.call, Command.SET_TRANSPONDER_TYPE, bytes(tuning)))
        except ReaderError as error:
            if isinstance(error, Failed) and self.transport.ready:
                self._fault(f"it will not look for {transponder.name.lower()} cards: {error}")
            if tuning == FACTORY_TUNING and len(self.transponders) == 1:
                self._tuning = tuning  # it starts so, and asking at every poll would only slow it
            return False
        self._tuning = tuning
        return True

    @asynccontextmanager
    async def field(self) -> AsyncIterator[None]:
        """Have the bus, and the field on. With neighbours, it is on for no longer than this."""
        async with self.transport.turn():
            if self.lines.acoll is None:
                yield
                return
            async with self.lines.neighbours.turn(self.lines.acoll):
                try:
                    await self.session.ask(FIELD_ON)
                    yield
                finally:
                    await twice(partial(self.session.ask, FIELD_OFF))

    async def poll(self) -> None:
        if await self._lost_set_up():
            return
        async with self.field():
            for transponder in self.transponders:
                await self.tune(transponder)
                await self._read_card(transponder)
                await self.ports.read_inputs(
                    lambda name, high: self.report(InputChanged(self.name, name, high))
                )

    async def _read_card(self, transponder: Transponder) -> None:
        if self.transport.checksummed:
            self._judged(await self.session.ask(SELECT, self._card_arrived))
            return
        # With no checksum, only two equal reads in a row show that a card arrived whole.
        earlier = self._last_reads.pop(transponder, None)
        reply = self._judged(await self.session.ask(SELECT))
        if reply.code != OpCode.SUCCESSFUL:
            return
        if reply == earlier or await self.session.ask(SELECT) == reply:
            self._card_arrived(reply, monotonic())
            self._last_reads[transponder] = reply
        else:
            self.transport.bad_frame("unconfirmed", "two reads of a card differed")

    def _judged(self, reply: Reply) -> Reply:
        if reply.code in CANNOT_READ:
            raise Failed(Command.SELECT, reply.code)
        if reply.code != OpCode.SUCCESSFUL and reply.code not in EMPTY_FIELD:
            self.counters["poor_reads"] += 1
        return reply

    def _card_arrived(self, reply: Reply, at: float) -> None:
        if (selected := self._selected(reply)) is None:
            return
        if selected.collision:
            self._ignore(selected, "collision")
        else:
            known = self.hardware.formats.fit(selected.card) is Fit.FITS
            self.report(CardRead(self.name, selected.card, at, known_format=known))
            self.counters["cards"] += 1

    def overheard(self, reply: Reply) -> None:
        if selected := self._selected(reply):
            self._ignore(selected, "stale")

    def _selected(self, reply: Reply) -> Selected | None:
        if reply.code != OpCode.SUCCESSFUL:
            return None
        try:
            return values.parse_selected(reply.data, self.hardware.formats)
        except Malformed as error:
            self.transport.bad_frame("malformed", str(error))
            return None

    def _ignore(self, selected: Selected, reason: str) -> None:
        self.counters[f"{reason}_cards"] += 1
        self.report(CardIgnored(self.name, selected.card, reason))

    def _fault(self, detail: str) -> None:
        if detail not in self._faults:
            self._faults.add(detail)
            self.report(Notice(self.name, "reader_fault", detail))

    async def _lost_set_up(self) -> bool:
        if self.session.in_doubt:
            # These also keep a select that timed out from the next, which its late reply must not answer.
            self.session.in_doubt = False
            looks = self._looks
        elif monotonic() >= self._look_due:
            looks = [next(self._round)]
            self._look_due = monotonic() + LOOK_SECONDS
        else:
            return False
        for look in looks:
            with suppress(Failed, Malformed):
                if change := await look():
                    self.counters["restarts"] += 1
                    self.report(Notice(self.name, "reader_restarted", change))
                    self.transport.set_up_again()
                    return True
        return False

    async def _renew_field(self) -> None:
        await self.session.ask(FIELD_OFF if self.lines.acoll else FIELD_ON)

    async def _look_at_clock(self) -> str | None:
        if self.clock_mark:
            return "its clock went back" if await self.session.clock() < self.clock_mark else None
        if self._tuning != FACTORY_TUNING:  # a restart would pass unseen, so assume one
            self._tuning = None
        return None

    async def _look_at_access_control(self) -> str | None:
        return "its built-in access control came on" if await self.session.access_control() else None

    async def _look_at_auto_reader(self) -> str | None:
        running = (await self.session.auto_reader()).trigger is not Trigger.NEVER
        return "its auto-reader came on, as after a factory reset" if running else None

    async def _look_at_port(self, name: str) -> str | None:
        return f"the settings of {name} changed" if await self.ports.changed(name) else None
