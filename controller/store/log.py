"""The event log as the service uses it. Nothing that happens to the log can delay or stop a door."""

import asyncio
import sqlite3
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec

from controller.access.events import Event
from controller.store.folder import DataFolder
from controller.store.history import EventReader
from controller.store.logfile import LogFile, LoggedEvent
from controller.store.trouble import OnTrouble, Trouble, pause_before_retry
from hal.errors import DoorwardError

MOST_WAITING = 10_000
GATHER_SECONDS = 0.05  # lets the door's own work finish, and puts related events in one write
_BATCH = 200

_State = dict[tuple[str, str], bytes | None]


class EventLog:
    def __init__(
        self,
        folder: DataFolder,
        *,
        on_stored: Callable[[list[LoggedEvent]], None] | None = None,
        on_trouble: OnTrouble | None = None,
        keep_events: int = 1_000_000,
        keep_days: float | None = None,
    ) -> None:
        self._folder = folder
        self._on_stored = on_stored
        self._trouble = Trouble("the event log", on_trouble)
        self._limits = (max(1, keep_events), keep_days)
        self._file: LogFile | None = None
        self._waiting: deque[tuple[Event, float]] = deque()
        self._state: _State = {}
        self._lost = 0
        self._last_id = 0
        self._damage: Event | None = None  # to be told in the new file
        self._turn = asyncio.Lock()
        self._closing = asyncio.Event()
        self._writer: asyncio.Task[None] | asyncio.TimerHandle | None = None  # None while idle

    @classmethod
    def open(cls, folder: DataFolder, **options: Any) -> "EventLog":
        """Takes the options of the constructor. The file is opened at the first write, on a thread."""
        folder.create()
        return cls(folder, **options)

    def append(self, event: Event, wall_time: float) -> None:
        if len(self._waiting) < MOST_WAITING:
            self._waiting.append((event, wall_time))
        else:
            self._lost += 1
        if self._writer is None:
            self._write_soon()

    def remember(self, kind: str, key: str, value: Any) -> None:
        """Keep a value, as JSON, with the next batch. None forgets it."""
        self._state[kind, key] = None if value is None else msgspec.json.encode(value)
        if self._writer is None:
            self._write_soon()

    def recall(self) -> dict[str, dict[str, Any]]:
        """What was remembered before this start, by kind and key; nothing if the log is unreadable."""
        try:
            return EventReader(self._folder).recall_all()
        except DoorwardError:
            return {}

    async def flush(self) -> bool:
        """Write all that waits. False if the disk did not take it."""
        async with self._turn:
            while self._waiting or self._state or self._lost:
                if not await self._write_batch():
                    return False
            return True

    async def close(self) -> None:
        self._closing.set()
        if isinstance(self._writer, asyncio.TimerHandle):
            self._writer.cancel()
        elif self._writer:
            await self._writer
        await self.flush()
        await self._trouble.watch(self._drop_file)

    def _write_soon(self) -> None:
        self._writer = asyncio.get_running_loop().call_later(GATHER_SECONDS, self._start_writing)

    def _start_writing(self) -> None:
        self._writer = asyncio.create_task(self._write_all())

    async def _write_all(self) -> None:
        try:
            while not await self.flush() and not self._closing.is_set():
                await pause_before_retry(self._closing)
        finally:
            self._writer = None

    async def _write_batch(self) -> bool:
        events = list(islice(self._waiting, _BATCH))
        taken = len(events)
        lost = self._lost if taken == len(self._waiting) else 0
        if lost:
            events.append((Event("events_lost", detail=f"{lost} events could not be stored"), time.time()))
        state = dict(islice(self._state.items(), _BATCH))
        try:
            stored = await self._trouble.watch(self._store, events, state)
        except Exception as error:  # whatever it is, it becomes an alarm and goes no further
            self._trouble.failed(error)
            return False
        self._lost -= lost
        for _ in range(taken):
            self._waiting.popleft()
        for key, value in state.items():
            if self._state[key] is value:
                del self._state[key]
        if not self._trouble.was_slow:  # an alarm's end is an event too, whose writing would raise it again
            self._trouble.over()
        if stored:
            self._last_id = stored[-1].id
            if self._on_stored:
                asyncio.get_running_loop().call_soon(self._on_stored, stored)
        return True

    def _store(self, events: list[tuple[Event, float]], state: _State) -> list[LoggedEvent]:
        """On a thread, as are the methods below."""
        try:
            return self._store_once(events, state)
        except sqlite3.DatabaseError as error:
            if self._damage or not _is_damage(error):
                raise
            self._set_aside(error)
        return self._store_once(events, state)

    def _store_once(self, events: list[tuple[Event, float]], state: _State) -> list[LoggedEvent]:
        try:
            if self._file and not self._file.still_there():
                raise sqlite3.IntegrityError("the file was deleted")
            if self._file is None:
                self._file = LogFile(self._folder.events, *self._limits)
                self._file.continue_after(self._last_id)
            notice = [(self._damage, time.time())] if self._damage else []
            stored = self._file.store(notice + events, state)
        except sqlite3.Error:
            self._drop_file()  # a connection made while the disk was read-only would stay so
            raise
        self._damage = None
        return stored

    def _set_aside(self, error: Exception) -> None:
        files = [Path(f"{self._folder.events}{suffix}") for suffix in ("-wal", "-shm", "")]
        place = self._folder.set_aside(files).relative_to(self._folder.path)
        for path in files:
            path.unlink(missing_ok=True)
        self._damage = Event(
            "log_damaged",
            detail=f"The log was damaged ({error}). Earlier events and use counts are in {place}",
        )

    def _drop_file(self) -> None:
        file, self._file = self._file, None
        if file:
            with suppress(sqlite3.Error):
                file.close()


def _is_damage(error: sqlite3.DatabaseError) -> bool:
    """As opposed to a full, read-only or busy disk, which may get better."""
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
    return code in (
        sqlite3.SQLITE_CORRUPT,
        sqlite3.SQLITE_NOTADB,
        sqlite3.SQLITE_CONSTRAINT,
        sqlite3.SQLITE_ERROR,
    )
