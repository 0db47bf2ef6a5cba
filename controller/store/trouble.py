"""Writing from the loop: the work goes to a thread, and a failing or slow disk raises an alarm."""

import asyncio
from collections.abc import Callable
from typing import Any, TypeVar

from controller.store.disk import cause

T = TypeVar("T")

OnTrouble = Callable[[str | None], None]
"""Called on the loop with a sentence when something is wrong, and with None when all is well again."""

SLOW_SECONDS = 10.0
RETRY_SECONDS = 5.0


class Trouble:
    def __init__(self, subject: str, on_trouble: OnTrouble | None) -> None:
        self._subject = subject
        self._on_trouble = on_trouble
        self.message: str | None = None
        self.was_slow = False  # the last piece of work

    async def watch(self, work: Callable[..., T], *arguments: Any) -> T:
        """Run blocking `work` on a thread."""
        loop = asyncio.get_running_loop()
        self.was_slow = False
        timer = loop.call_later(SLOW_SECONDS, self._too_slow)
        try:
            return await loop.run_in_executor(None, work, *arguments)
        finally:
            timer.cancel()

    def failed(self, error: Exception) -> str:
        message = f"{self._subject} cannot be saved: {cause(error)}"
        self._say(message)
        return message

    def over(self) -> None:
        self._say(None)

    def _too_slow(self) -> None:
        self.was_slow = True
        self._say(f"the disk is slow to save {self._subject}")

    def _say(self, message: str | None) -> None:
        if message != self.message:
            self.message = message
            if self._on_trouble:
                asyncio.get_running_loop().call_soon(self._on_trouble, message)


async def pause_before_retry(stop: asyncio.Event) -> None:
    """Ends early when `stop` is set."""
    try:
        await asyncio.wait_for(stop.wait(), RETRY_SECONDS)
    except TimeoutError:
        return
