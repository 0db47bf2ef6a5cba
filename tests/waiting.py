"""Tests wait on a condition. The limit only turns a hang into a failure."""

import asyncio
import time

LIMIT_SECONDS = 20


async def until(condition, seconds=LIMIT_SECONDS):
    """Return the first true value of `condition()`, letting the loop run meanwhile."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.002)
    return value


def wait_until(condition, seconds=LIMIT_SECONDS):
    """`until`, for a test with no loop."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return value
