"""An iX6's keys in the site file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Literal

from msgspec import Meta

from hal.protocols.ix6 import PERIODS_SECONDS
from hal.readers.bus import SerialSettings
from hal.readers.frames import AcceptedFormats
from hal.readers.settings import Mistake, Output, ReaderSettings, Uses

STRIKES = {"strike1": 1, "strike2": 2}
SENSOR = "sensor"
MAX_READERS = 100


class Ix6Settings(SerialSettings, frozen=True, kw_only=True):
    mode: Annotated[
        Literal["normal", "polled"], Meta(description="normal sends cards unasked; polled can share a port")
    ] = "normal"
    address: Annotated[str, Meta(description='Four hex digits, such as "0001"')] = "0000"
    password: Annotated[str, Meta(description="Four hex digits", extra={"secret": True})] = "0000"
    cards: Annotated[Literal["both", "em", "hid"], Meta(description="The kinds of card to accept")] = "both"
    formats: AcceptedFormats = ()
    mute: Annotated[bool, Meta(description="Silence the reader's beeper")] = False
    poll_seconds: Annotated[float, Meta(ge=0, le=2, description="The least time between two polls")] = 0.05

    def mistakes(self, uses: Uses) -> Iterator[Mistake]:
        yield from super().mistakes(uses)
        for key, value in ("address", self.address), ("password", self.password):
            if not re.fullmatch("[0-9A-Fa-f]{4}", value):
                yield Mistake(key, "it is not four hex digits", 'write it like "0001"')
        if self.address.upper() == "FFFF":
            yield Mistake("address", "every iX6 answers to FFFF", "choose another")

    def clashes(self, neighbours: Mapping[str, ReaderSettings]) -> Iterator[Mistake]:
        if not neighbours:
            return
        yield from self.line_clashes(neighbours)
        if len(neighbours) >= MAX_READERS:
            yield Mistake("port", f"a bus takes {MAX_READERS} iX6 readers at most", "use a second port")
        if self.mode == "polled" and self.address == "0000":
            yield Mistake("address", "any new reader on this port has it too", "choose another", warning=True)
        for name, other in neighbours.items():
            assert isinstance(other, Ix6Settings)
            if "normal" in (self.mode, other.mode):
                cause = f'reader "{name}" is on the same port, and cards in normal mode carry no address'
                yield Mistake("mode", cause, 'give each mode = "polled" and its own address')
                return
            if other.address.upper() == self.address.upper():
                yield Mistake("address", f'reader "{name}" has it too, on the same port', "give each its own")

    def outputs(self) -> Mapping[str, Output | str]:
        return dict.fromkeys(STRIKES, Output(periods_seconds=tuple(sorted(PERIODS_SECONDS))))

    def inputs(self) -> Sequence[str]:
        return (SENSOR,)
