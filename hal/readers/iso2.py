"""Any clock-and-data reader, on two or three Pi pins."""

from collections.abc import Mapping

from hal.cards import names
from hal.links.edges import Trigger
from hal.protocols import iso2
from hal.protocols.edges import Burst
from hal.protocols.framing import Damaged
from hal.readers.lines import LineReader, LineSettings, Repeat, Silence
from hal.readers.reports import CardIgnored, CardRead
from hal.readers.settings import Pin


class Iso2Settings(LineSettings, frozen=True, kw_only=True):
    clock: Pin
    data: Pin
    present: Pin | None = None
    silence_seconds: Silence = 0.02
    repeat_seconds: Repeat = 1.0  # a HYPERX may send each message again up to a second later

    def triggers(self) -> Mapping[str, Trigger]:
        lines: dict[str, Trigger] = {self.clock: "falling", self.data: "both"}
        return lines | {self.present: "both"} if self.present else lines


class Iso2Reader(LineReader[Iso2Settings]):
    Settings = Iso2Settings
    MAX_EDGES = 1536  # the longest message, with a data edge for every clock pulse

    def opened(self, levels: list[bool]) -> None:
        self._sampler = iso2.Sampler(levels)

    def decode(self, burst: Burst, at: float) -> CardRead | CardIgnored | Damaged | None:
        bits, clocks = self._sampler.sample(burst)
        if burst.endless:
            return None
        if bits:
            self.trace(bits, at)
        found = iso2.decode(burst, bits, clocks)
        if not isinstance(found, iso2.Message):
            return found
        card = names.track2(found.data)
        return CardIgnored(self.name, card, "departed") if found.departed else CardRead(self.name, card, at)
