"""The questions of a self-test, any of which old firmware may refuse."""

from collections.abc import Awaitable, Callable, Container, Mapping
from typing import TypeVar

from hal.errors import ReaderError
from hal.readers.selftest import Check

R = TypeVar("R")


async def run_probes(
    reader: R, probes: Mapping[str, Callable[[R, str], Awaitable[Check]]], *, vital: Container[str] = ()
) -> list[Check]:
    """A question with no answer is `unknown`, or `failed` if it is vital."""
    checks = []
    for name, probe in probes.items():
        try:
            checks.append(await probe(reader, name))
        except ReaderError as error:
            checks.append(Check(name, "failed" if name in vital else "unknown", str(error)))
    return checks
