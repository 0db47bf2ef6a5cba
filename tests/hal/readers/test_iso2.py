import pytest

from hal.protocols.iso2 import encode
from hal.readers.iso2 import Iso2Reader
from hal.readers.reports import BadFrame, CardIgnored, CardRead
from hal.sim.iso2 import HYPERX, UPASS, Iso2Sim
from tests.hal.readers.on_pins import serving

WIRING = {"clock": "gpio5", "data": "gpio6"}
CARD = "track2:0123999"


@pytest.mark.parametrize("present", [None, "gpio13"])
@pytest.mark.parametrize("timing", [HYPERX, UPASS])
async def test_card_is_read(timing, present):
    async with serving(Iso2Reader, **WIRING, present=present) as bench:
        with Iso2Sim(bench.pins, **WIRING, present=present, timing=timing) as sim:
            sim.present(CARD)
            assert [read.card for read in await bench.wait_for(CardRead)] == [CARD]


async def test_longest_message_is_read():
    card = "track2:" + "7" * 128
    async with serving(Iso2Reader, **WIRING) as bench:
        with Iso2Sim(bench.pins, **WIRING, timing=UPASS._replace(period_ns=200_000)) as sim:
            sim.present(card)
            assert [read.card for read in await bench.wait_for(CardRead)] == [card]


async def test_hyperx_with_every_option_names_the_same_card_and_its_departure_opens_nothing():
    async with serving(Iso2Reader, **WIRING) as bench:
        with Iso2Sim(bench.pins, **WIRING, fixed_length=True, twice=True, departures=True) as sim:
            sim.hold(CARD)
            sim.withdraw(CARD)
            assert await bench.wait_for(CardIgnored, 2) == [CardIgnored("side", CARD, "departed")] * 2
    assert [read.card for read in bench.of(CardRead)] == [CARD] * 2
    assert bench.reader.repeat_seconds == 1


async def test_wrong_lrc_is_a_bad_frame_and_the_next_card_is_read():
    async with serving(Iso2Reader, **WIRING) as bench:
        with Iso2Sim(bench.pins, **WIRING) as sim:
            sim.send(encode("123456")[:-5] + "10000")
            sim.present(CARD)
            assert [read.card for read in await bench.wait_for(CardRead)] == [CARD]
    assert [bad.reason for bad in bench.of(BadFrame)] == ["checksum"]
