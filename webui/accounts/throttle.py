"""Slows down the guessing of passwords and codes."""

import ipaddress
import math
import threading
import time
from collections.abc import Callable

from webui.errors import TryLater

FIRST_WAIT_SECONDS = 15
LONGEST_WAIT_SECONDS = 15 * 60
FORGET_SECONDS = 24 * 3600
MAX_KEYS = 10_000

Key = tuple[str | None, str | None]  # a name and a network; None stands for any


class Throttle:
    """Each attempt past the free ones doubles the wait before the next.

    Attempts count against the name at that address, the address, and the name. The last is not held against
    an address from which that name has logged in, so a stranger cannot lock an admin out of it.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._attempts: dict[Key, tuple[int, float]] = {}  # how many, and when the last was
        self._familiar: set[Key] = set()

    def attempt(self, name: str, address: str) -> None:
        """Count an attempt as failed before it is checked, so that parallel guesses gain nothing."""
        with self._lock:
            now, limits = self._clock(), self._free_attempts(name, address)
            wait = math.ceil(max(self._wait(key, free, now) for key, free in limits.items()))
            if wait > 0:
                when = f"{wait} seconds" if wait < 120 else f"{math.ceil(wait / 60)} minutes"
                raise TryLater(f"too many wrong attempts; try again in {when}", wait)
            for key in limits:
                self._attempts[key] = (self._count(key, now) + 1, now)
            if len(self._attempts) > MAX_KEYS:  # keep the worst offenders, so a flood cannot flush them out
                worst = sorted(self._attempts.items(), key=lambda item: item[1], reverse=True)
                self._attempts = dict(worst[: MAX_KEYS // 2])

    def succeeded(self, name: str, address: str) -> None:
        with self._lock:
            pair, *wider = self._free_attempts(name, address)
            self._attempts.pop(pair, None)
            for key in wider:  # only this attempt is taken back: one's own login excuses no other guesses
                count, last = self._attempts.get(key, (1, 0.0))
                self._attempts[key] = (count - 1, last)
            self._familiar.add(pair)

    def _free_attempts(self, name: str, address: str) -> dict[Key, int]:
        name, network = name.strip().casefold()[:100], _network(address)
        limits: dict[Key, int] = {(name, network): 5, (None, network): 20}
        if (name, network) not in self._familiar:
            limits[name, None] = 20
        return limits

    def _count(self, key: Key, now: float) -> int:
        count, last = self._attempts.get(key, (0, now))
        return count if now - last < FORGET_SECONDS else 0

    def _wait(self, key: Key, free: int, now: float) -> float:
        excess = self._count(key, now) - free
        if excess < 0:
            return 0
        return self._attempts[key][1] + min(FIRST_WAIT_SECONDS << min(excess, 10), LONGEST_WAIT_SECONDS) - now


def _network(address: str) -> str:
    """One IPv6 host can take any address in its /64."""
    try:
        ip = ipaddress.ip_address(address)
    except ValueError:
        return address[:100]
    if isinstance(ip, ipaddress.IPv6Address):
        return str(ip.ipv4_mapped or ipaddress.IPv6Network((int(ip), 64), strict=False))
    return str(ip)
