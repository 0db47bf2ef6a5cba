"""What becomes of a Wiegand frame, whichever wire brought it."""

from typing import Annotated, Any

from msgspec import Meta

from hal.cards import names
from hal.cards.formats import Fit
from hal.protocols.framing import Damaged
from hal.readers.contract import Reader
from hal.readers.reports import CardIgnored, CardRead

AcceptedFormats = Annotated[
    tuple[str, ...],
    Meta(
        description="The only card formats that this reader accepts; empty for all", extra={"formats": True}
    ),
]


def judge(
    reader: Reader[Any], length: int, bits: int, at: float, accepted: AcceptedFormats
) -> CardRead | CardIgnored | Damaged:
    formats = reader.hardware.formats
    fit = formats.fit_frame(length, bits, accepted)
    if fit is Fit.BAD_PARITY:
        return Damaged("parity", f"{length} bits with bad parity: {bits:0{length}b}")
    card = names.wiegand(length, bits)
    if fit is Fit.NOT_ACCEPTED:
        return CardIgnored(reader.name, card, "format_not_accepted")
    return CardRead(reader.name, card, at, known_format=fit is Fit.FITS)
