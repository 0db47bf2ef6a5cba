"""The settings that the driver gives a module, and noticing that it has lost them.

The module never says that it restarted. So between polls the driver reads back one thing that it set, the
module's otherwise unused clock among them, and sets everything up again when one has changed.
"""

import itertools
import math
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial
from time import monotonic

from hal.errors import ReaderError
from hal.protocols.netronix import values
from hal.protocols.netronix.codes import FIELD_OFF, FIELD_ON, Command, Failed, Malformed
from hal.protocols.netronix.values import Transponder, Trigger
from hal.readers.nano_u.control import ControlLines
from hal.readers.nano_u.ports import Ports
from hal.readers.nano_u.session import Session, optional, twice
from hal.readers.nano_u.settings import NanoUSettings

LOOK_SECONDS = 0.33  # between two looks at the set-up
FACTORY_TUNING = (Transponder.UNIQUE, 1)

Look = Callable[[], Awaitable[str | None]]
"""Gives what has changed, if anything."""


class Upkeep:
    def __init__(
        self,
        session: Session,
        settings: NanoUSettings,
        ports: Ports,
        lines: ControlLines,
        fault: Callable[[str], None],
    ) -> None:
        self._session = session
        self._ports = ports
        self._lines = lines
        self._fault = fault
        self._site = (
            [Transponder[name.upper()] for name in dict.fromkeys(settings.transponders)],
            settings.gain,
        )
        self.transponders, self.gain = self._site
        self.clock_mark: str | None = None  # its clock is never earlier than this, until it restarts
        self._tuning: tuple[Transponder, int] | None = None
        self._looks: list[Look] = []
        self._round: Iterator[Look] = iter(())
        self._look_due = math.inf

    async def set_up(self) -> None:
        """Only a lock's port must take its settings. What the module refuses is not looked at again."""
        settings = [*await self._stop_access_control(), *await self._stop_auto_reader()]
        await self._ports.set_up(self._fault)
        settings += [partial(self._look_at_port, name) for name in self._ports.confirmed]
        await optional(partial(self.set_clock, datetime.now().astimezone()))
        (self.transponders, self.gain), self._tuning = self._site, None
        await self.tune(self.transponders[0])
        # A restart stops cards, so its signs come round every second, with one setting in between.
        restart: list[Look] = [self.renew_field, self._look_at_clock]
        self._looks = restart + settings
        self._round = itertools.cycle([look for one in settings for look in (*restart, one)] or restart)
        self._look_due = monotonic() + LOOK_SECONDS

    async def change(self) -> str | None:
        """Take the look that is due, or every look after a lost reply or login."""
        if self._session.in_doubt:
            # These also keep a select that timed out from the next, which its late reply must not answer.
            self._session.in_doubt = False
            looks = self._looks
        elif monotonic() >= self._look_due:
            looks = [next(self._round)]
            self._look_due = monotonic() + LOOK_SECONDS
        else:
            return None
        for look in looks:
            with suppress(Failed, Malformed):
                if change := await look():
                    return change
        return None

    async def renew_field(self) -> None:
        await self._session.ask(FIELD_OFF if self._lines.acoll else FIELD_ON)

    async def tune(self, transponder: Transponder) -> bool:
        """Have the module look for one type of card. If it will not, it goes on with the last."""
        tuning = transponder, self.gain
        if tuning == self._tuning:
            return True
        self._tuning = None
        try:
            await twice(partial(self._session.call, Command.SET_TRANSPONDER_TYPE, bytes(tuning)))
        except ReaderError as error:
            if isinstance(error, Failed) and self._session.transport.ready:
                self._fault(f"it will not look for {transponder.name.lower()} cards: {error}")
            if tuning == FACTORY_TUNING and len(self.transponders) == 1:
                self._tuning = tuning  # it starts so, and asking at every poll would only slow it
            return False
        self._tuning = tuning
        return True

    async def _stop_access_control(self) -> list[Look]:
        on = await optional(self._session.access_control)
        if on is not False:
            await optional(partial(self._session.call, Command.ACCESS_CONTROL_CONFIG_WRITE, b"\0"))
        if on and await optional(self._session.access_control) is not False:
            self._fault("its built-in access control will not switch off, and may drive a port on its own")
            return []
        return [] if on is None else [self._look_at_access_control]

    async def _stop_auto_reader(self) -> list[Look]:
        """The trigger comes first in both of the manual's layouts: try its own, then the module's."""
        found = await optional(self._session.auto_reader)
        layouts = [values.auto_reader_bytes(Trigger.NEVER), *([b"\0" + found.fields] if found else [])]
        for layout in layouts:
            if found is None or found.trigger is not Trigger.NEVER:
                await optional(partial(self._session.call, Command.SET_AUTO_READER_CONFIG, layout))
                found = found and await optional(self._session.auto_reader)
        return [self._look_at_auto_reader] if found and found.trigger is Trigger.NEVER else []

    async def set_clock(self, time: datetime) -> None:
        self.clock_mark, wanted = None, values.clock_bytes(time)
        await self._session.call(Command.SET_RTC, wanted)
        if await self._session.clock() >= (mark := values.parse_clock(wanted)):
            self.clock_mark = mark

    async def _look_at_clock(self) -> str | None:
        if self.clock_mark:
            return "its clock went back" if await self._session.clock() < self.clock_mark else None
        if self._tuning != FACTORY_TUNING:  # a restart would pass unseen, so assume one
            self._tuning = None
        return None

    async def _look_at_access_control(self) -> str | None:
        return "its built-in access control came on" if await self._session.access_control() else None

    async def _look_at_auto_reader(self) -> str | None:
        running = (await self._session.auto_reader()).trigger is not Trigger.NEVER
        return "its auto-reader came on, as after a factory reset" if running else None

    async def _look_at_port(self, name: str) -> str | None:
        return f"the settings of {name} changed" if await self._ports.changed(name) else None
