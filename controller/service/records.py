"""Everything that a controller keeps, opened together under the data folder's lock."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

from controller.access.events import Event
from controller.admin.status import AlarmStatus
from controller.service.clock import Clock
from controller.service.pin_hashes import PinHashes
from controller.store.database import CardDatabase
from controller.store.errors import InForceButNotSaved
from controller.store.folder import DataFolder
from controller.store.history import LoggedEvent
from controller.store.latches import Latches
from controller.store.log import EventLog


class Records:
    def __init__(self, folder: DataFolder, keep_events: Callable[[], int]) -> None:
        """`keep_events` is asked once the database is open, which may finish restoring the site file."""
        self.folder = folder
        self.faults: dict[str, AlarmStatus] = {}  # the alarms about the disk and the data
        self.on_faults: Callable[[], None] = lambda: None
        self.on_stored: list[Callable[[list[LoggedEvent]], None]] = []
        self.database = CardDatabase.open(folder, on_trouble=partial(self.fault, "database_unwritable"))
        self.roster = self.database.roster
        self.latches = Latches.open(folder, partial(self.fault, "state_unwritable"))
        self.events = EventLog.open(
            folder,
            on_stored=self._stored,
            on_trouble=partial(self.fault, "log_unwritable"),
            keep_events=keep_events(),
        )
        self.remembered = self.events.recall()
        self.clock = Clock(self.latches, self.events, self.remembered.pop("clock", {}).get("last_trusted"))
        self.pin_hashes = PinHashes(folder)
        self._keeping: asyncio.Future[None] | None = None

    def log(self, event: Event) -> None:
        wall = time.time()
        self.events.append(event, wall)
        self.clock.mark(wall)

    def remember(self, kind: str, key: str, value: Any) -> None:
        self.events.remember(kind, key, value)
        if value is None:
            self.remembered.get(kind, {}).pop(key, None)
        else:
            self.remembered.setdefault(kind, {})[key] = value  # for the panel of the next site file

    def keep(self, key: str, value: Any) -> None:
        self._keeping = asyncio.ensure_future(self.latches.set(key, value))
        self._keeping.add_done_callback(lambda done: done.cancelled() or done.exception())  # it is an alarm

    async def kept(self) -> None:
        """Wait until what `keep` was last given is on disk."""
        keeping, self._keeping = self._keeping, None
        if keeping:
            await keeping

    def fault(self, kind: str, detail: str | None) -> None:
        """Raise an alarm, or with None end it."""
        if detail is not None and kind not in self.faults:
            self.faults[kind] = AlarmStatus(kind, datetime.now(UTC), detail=detail)
            self.log(Event(kind, detail=detail))
        elif detail is None and kind in self.faults:
            del self.faults[kind]
            self.log(Event("alarm_ended", reason=kind))
        self.on_faults()

    def report_damage(self) -> None:
        damage = self.database.damage
        self.fault("database_damaged", damage.message if damage else None)
        lost = "a lockdown or a door's mode may have been forgotten" if self.latches.damaged else None
        self.fault("state_damaged", lost)

    async def dismiss_damage(self) -> None:
        await self.database.dismiss_damage()
        await self.latches.dismiss_damage()
        self.report_damage()

    async def close(self) -> None:
        with suppress(InForceButNotSaved):
            await self.kept()
        await self.database.close()
        await self.latches.close()
        await self.events.close()

    def _stored(self, events: list[LoggedEvent]) -> None:
        for listener in self.on_stored:
            listener(events)
