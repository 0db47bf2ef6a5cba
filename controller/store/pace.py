"""Long work on the door's loop, in steps that leave room for cards."""

import asyncio
from collections.abc import Iterable
from time import monotonic

WORK_SECONDS = REST_SECONDS = 0.001


class Pace:
    """Giving way to the loop is not enough. The kernel puts a process that never sleeps behind the others
    on its core for milliseconds at a time, and a card would wait with it."""

    def __init__(self) -> None:
        self._rested = monotonic()

    async def give_way(self) -> None:
        if monotonic() - self._rested < WORK_SECONDS:
            await asyncio.sleep(0)
        else:
            await asyncio.sleep(REST_SECONDS)
            self._rested = monotonic()


async def stepwise(steps: Iterable[None]) -> None:
    pace = Pace()
    for _ in steps:
        await pace.give_way()
