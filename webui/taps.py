"""Keeps the last of a reader's traffic for the pages that poll for it, so that no request holds a thread."""

import threading
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

from controller.admin import operations as op
from controller.admin.client import AdminClient
from controller.admin.status import WatchLine
from hal.errors import DoorwardError

KEPT_LINES = 40
POLL_LINES = 4  # the most frames in one round of polling
UNWATCHED_SECONDS = 10


@dataclass(slots=True)
class _Tap:
    asked: float
    lines: deque[WatchLine] = field(default_factory=lambda: deque(maxlen=KEPT_LINES))


class Taps:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._taps: dict[str, _Tap] = {}

    def lines(self, reader: str, client: AdminClient) -> list[WatchLine]:
        """What has happened at `reader` while someone was asking, newest first."""
        with self._lock:
            if reader not in self._taps:
                self._taps[reader] = _Tap(time.monotonic())
                threading.Thread(target=self._listen, args=(reader, client), daemon=True).start()
            tap = self._taps[reader]
            tap.asked = time.monotonic()
            return list(tap.lines)

    def _listen(self, reader: str, client: AdminClient) -> None:
        try:
            for line in client.watch(op.WatchReader(reader)):
                with self._lock:
                    tap = self._taps[reader]
                    if time.monotonic() - tap.asked > UNWATCHED_SECONDS:
                        return
                    if not _repeats(line, tap.lines):
                        tap.lines.appendleft(line)
        except DoorwardError:
            pass  # the page shows that the controller is down, and its next poll listens again
        finally:
            with self._lock:
                del self._taps[reader]


def _repeats(line: WatchLine, before: Iterable[WatchLine]) -> bool:
    """A polled reader's idle frames would push a card off the page within a second."""
    recent = [(other.kind, other.data) for other in islice(before, POLL_LINES)]
    return line.kind in ("sent", "received") and (line.kind, line.data) in recent
