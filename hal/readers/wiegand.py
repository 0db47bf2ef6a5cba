"""Any Wiegand reader or keypad, on two Pi pins."""

from collections.abc import Mapping

from hal.cards.formats import Fit
from hal.cards.names import MAX_FRAME_BITS
from hal.links.edges import Trigger
from hal.protocols import wiegand
from hal.protocols.edges import Burst
from hal.protocols.framing import Damaged
from hal.readers.frames import AcceptedFormats, judge
from hal.readers.lines import LineReader, LineSettings
from hal.readers.reports import CardIgnored, CardRead, KeyPress
from hal.readers.settings import Pin


class WiegandSettings(LineSettings, frozen=True, kw_only=True):
    d0: Pin
    d1: Pin
    formats: AcceptedFormats = ()

    def triggers(self) -> Mapping[str, Trigger]:
        # Asked for both edges, the kernel reads the level after the interrupt, when a pulse can be over.
        return {self.d0: "falling", self.d1: "falling"}

    def has_keypad(self) -> bool:
        return True


class WiegandReader(LineReader[WiegandSettings]):
    Settings = WiegandSettings
    MAX_EDGES = MAX_FRAME_BITS

    def decode(self, burst: Burst, at: float) -> CardRead | CardIgnored | KeyPress | Damaged | None:
        if burst.endless:
            return None
        found = wiegand.decode(burst)
        if isinstance(found, wiegand.Frame):
            self.trace(f"{found.bits:0{found.length}b}", at)
            return self._card(found, at)
        self.trace(None, at)
        return KeyPress(self.name, found.key, at) if isinstance(found, wiegand.Key) else found

    def _card(self, frame: wiegand.Frame, at: float) -> CardRead | CardIgnored | Damaged:
        formats, length = self.hardware.formats, frame.length
        if frame.missing and formats.of_length(length + frame.missing):
            return Damaged("lost_edges", f"only {length} of {length + frame.missing} pulses arrived")
        found = judge(self, length, frame.bits, at, self.settings.formats)
        if (
            isinstance(found, Damaged)
            and formats.fit_frame(length, frame.bits ^ (1 << length) - 1) is Fit.FITS
        ):
            return Damaged("parity", f"{found.detail}. It fits when inverted: D0 and D1 are probably swapped")
        return found
