"""The module's control lines on Pi pins: /POWERDOWN, /DEFAULT and /ACOLL. All are active low."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from hal.errors import BadInput, LinkError
from hal.links.pins import InputPin, OutputPin
from hal.readers.contract import Hardware
from hal.readers.nano_u.settings import NanoUSettings

P = TypeVar("P", InputPin, OutputPin)

STANDBY_SECONDS = 0.02
START_SECONDS = 0.05  # the manual gives only the 2 ms of a wake from sleep
ERASE_SECONDS = 2.5  # the module wants 2 s or longer


@dataclass(slots=True)
class _Share:
    pin: Any = None
    users: int = 0


@contextmanager
def shared_pin(hardware: Hardware, name: str, claim: Callable[[str], P]) -> Iterator[P]:
    """A pin that several modules are wired to: claimed by the first, and released by the last."""
    share = hardware.shared(("nano-u pin", name), _Share)
    if not share.users:
        share.pin = claim(name)
    share.users += 1
    try:
        yield share.pin
    finally:
        share.users -= 1
        if not share.users:
            share.pin.close()


class Neighbours:
    """The modules of a site that have an /ACOLL pin. One of them at a time has its field on."""

    def __init__(self) -> None:
        self.lines: list[OutputPin] = []
        self._turns = asyncio.Lock()

    @asynccontextmanager
    async def turn(self, own: OutputPin) -> AsyncIterator[None]:
        """Inferred: a low /ACOLL tells a module that another's field is on."""
        async with self._turns:
            others = {line for line in self.lines if line is not own}
            for line in others:
                line.set(True)
            try:
                yield
            finally:
                for line in others:
                    if not line.closed:
                        line.set(False)


class ControlLines:
    def __init__(self, settings: NanoUSettings, hardware: Hardware) -> None:
        self._settings = settings
        self._hardware = hardware
        self._claims = ExitStack()
        self._lines: dict[str, OutputPin] = {}
        self.neighbours = hardware.shared("nano-u neighbours", Neighbours)

    def claim(self) -> Iterator[str]:
        """Take each pin at its resting level. Yields why any cannot be had: cards are read without them."""
        for key in ("default_pin", "powerdown_pin", "acoll_pin"):
            if name := getattr(self._settings, key):
                output = partial(self._hardware.pins.output, active_high=False, open_drain=key == "acoll_pin")
                try:
                    self._lines[key] = self._claims.enter_context(shared_pin(self._hardware, name, output))
                except LinkError as error:
                    yield f"{key}: {error}"
        if acoll := self.acoll:
            self.neighbours.lines.append(acoll)
            self._claims.callback(self.neighbours.lines.remove, acoll)

    def release(self) -> None:
        if default := self._lines.get("default_pin"):
            default.set(False)
        self._lines.clear()
        self._claims.close()

    @property
    def acoll(self) -> OutputPin | None:
        return self._lines.get("acoll_pin")

    @property
    def can_wake(self) -> bool:
        return "powerdown_pin" in self._lines

    def line(self, key: str) -> OutputPin:
        if key not in self._lines:
            raise BadInput(f'this needs the reader\'s "{key}" key, and that pin wired to the module')
        return self._lines[key]

    async def wake(self) -> None:
        """A rising edge on /POWERDOWN ends standby and sleep."""
        await self._dip("powerdown_pin", STANDBY_SECONDS)

    async def erase(self) -> None:
        await self._dip("default_pin", ERASE_SECONDS)

    async def _dip(self, key: str, seconds: float) -> None:
        line = self.line(key)
        line.set(True)
        try:
            await asyncio.sleep(seconds)
        finally:
            if not line.closed:
                line.set(False)
        await asyncio.sleep(START_SECONDS)
