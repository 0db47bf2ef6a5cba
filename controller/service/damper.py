"""Keeps a faulty reader from flooding the log. Grants and denials never pass through here."""

import asyncio
from collections import Counter
from collections.abc import Callable

from controller.access.events import Event

WINDOW_SECONDS = 60.0
MOST_OF_A_KIND = 60  # for one reader in one window
MOST_ALIKE = 10
SAME_CARD_SECONDS = 5.0  # a tag that lingers at the edge of the field is reported many times a second


class Damper:
    def __init__(self, log: Callable[[Event], None]) -> None:
        self._log = log
        self._loop = asyncio.get_running_loop()
        self._logged: Counter[tuple[str | None, ...]] = Counter()
        self._left_out: Counter[tuple[str | None, str]] = Counter()
        self._cards_seen: dict[tuple[str | None, ...], float] = {}
        self._window: asyncio.TimerHandle | None = None

    def log(self, event: Event) -> None:
        self._window = self._window or self._loop.call_later(WINDOW_SECONDS, self.flush)
        kind = (event.reader, event.kind)
        alike = (*kind, event.reason, event.card)
        if event.card and alike in self._cards_seen:
            before, self._cards_seen[alike] = self._cards_seen[alike], self._loop.time()
            if self._loop.time() - before < SAME_CARD_SECONDS:
                return
        if self._logged[kind] >= MOST_OF_A_KIND or self._logged[alike] >= MOST_ALIKE:
            self._left_out[kind] += 1
            return
        self._logged.update((kind, alike))
        if event.card:
            self._cards_seen[alike] = self._loop.time()
        self._log(event)

    def flush(self) -> None:
        """End the window, and say how much of it was left out."""
        if self._window:
            self._window.cancel()
        for (reader, kind), count in self._left_out.items():
            self._log(
                Event("events_left_out", reader=reader, reason=kind, detail=f"{count} more like the last")
            )
        self._window = None
        for table in (self._logged, self._left_out, self._cards_seen):
            table.clear()
