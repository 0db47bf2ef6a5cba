"""LEDs that a serial command lights. They never delay a card, and a reader that refuses is left alone."""

import asyncio
from collections.abc import Awaitable, Callable
from time import monotonic

from hal.errors import DoorwardError
from hal.readers.contract import Signal

SHOW_SECONDS = 2.0
MAX_FAILURES = 3  # in a row; each one costs the bus a timeout
REST_SECONDS = 60.0  # after that many


class Lamps:
    def __init__(self, write: Callable[[Signal, int], Awaitable[None]]) -> None:
        """`write` shows a signal on an antenna's LED."""
        self._write = write
        self._wanted: dict[int, Signal] = {}
        self._shown: dict[int, Signal] = {}
        self._timers: dict[int, asyncio.TimerHandle] = {}
        self._writer: asyncio.Task[None] | None = None
        self._resting_until = 0.0

    def show(self, signal: Signal, antenna: int) -> None:
        self._wanted[antenna] = signal
        if timer := self._timers.pop(antenna, None):
            timer.cancel()
        if signal not in (Signal.IDLE, Signal.WAITING):
            loop = asyncio.get_running_loop()
            self._timers[antenna] = loop.call_later(SHOW_SECONDS, self.show, Signal.IDLE, antenna)
        self._start_writing()

    def refresh(self) -> None:
        """The reader has been away, and may show anything."""
        self._shown.clear()
        self._resting_until = 0.0
        self._start_writing()

    async def close(self) -> None:
        """A reader keeps its last colour, so leave each LED idle."""
        for antenna in self._wanted:
            self.show(Signal.IDLE, antenna)
        if self._writer:
            await self._writer

    def _start_writing(self) -> None:
        if (
            self._wanted
            and monotonic() >= self._resting_until
            and (self._writer is None or self._writer.done())
        ):
            self._writer = asyncio.create_task(self._catch_up())

    async def _catch_up(self) -> None:
        failures = 0
        while behind := self._wanted.items() - self._shown.items():
            antenna, signal = min(behind)
            try:
                await self._write(signal, antenna)
            except DoorwardError:
                self._shown.pop(antenna, None)
                if (failures := failures + 1) == MAX_FAILURES:
                    self._resting_until = monotonic() + REST_SECONDS
                    return
            else:
                failures, self._shown[antenna] = 0, signal
