import threading
import time
from contextlib import closing

import pytest

from hal.errors import LinkError
from hal.links.pins import Pins
from hal.readers.reports import BadFrame, CardRead, Offline, Online
from hal.readers.wiegand import WiegandReader
from hal.sim.wiegand import UPASS, waveform
from tests.hal.readers.on_pins import serving
from tests.kernel.chip import simulated_chip
from tests.waiting import until

CARD = waveform(26, 0x2EC0C86, UPASS, d0=23, d1=24)


def test_chip_is_found_by_label_name_or_path(chip):
    for wanted in None, "pinctrl-bcm2711", chip.path, chip.path.removeprefix("/dev/"):
        with closing(Pins(wanted)) as pins:
            pins.output("gpio17").set(True)
            assert chip.level(17)
        chip.pull(17, False)


def test_another_chip_is_never_taken_instead():
    with simulated_chip("expander"), pytest.raises(LinkError, match=r'no Raspberry Pi GPIO.*"expander"'):
        Pins().output("gpio17")


def test_pin_that_another_holds_is_named(chip):
    with closing(Pins()) as first, closing(Pins()) as second:
        first.output("gpio17")
        with pytest.raises(LinkError, match='gpio17 is in use by "doorward"'):
            second.output("gpio17")


@pytest.mark.parametrize("active_high", [True, False])
@pytest.mark.parametrize("on", [True, False])
def test_output_is_only_ever_driven_to_its_level_and_keeps_it_when_released(chip, active_high, on):
    chip.pull(17, on != active_high)
    with closing(Pins()) as pins:
        pins.output("gpio17", active_high=active_high, on=on)
    assert (chip.driven(), chip.level(17)) == ([on == active_high], on == active_high)


def test_open_drain_output_pulls_low_and_lets_go(chip):
    with closing(Pins()) as pins:
        output = pins.output("gpio17", active_high=False, open_drain=True)
        assert chip.level(17)
        output.set(True)
        assert not chip.level(17)
    assert chip.driven() == [False]


async def test_bouncing_button_is_one_change_each_way_and_needs_no_thread(chip):
    changes = []
    with closing(Pins()) as pins:
        assert pins.input("gpio25", on_change=changes.append).high
        chip.send([(place * 3_000_000, 25, bool(place % 2)) for place in range(7)])
        await until(lambda: changes)
        chip.pull(25, True)
        await until(lambda: len(changes) > 1)
        assert (changes, threading.active_count()) == ([False, True], 1)


async def test_kernel_queue_that_overflows_yields_no_card_from_what_is_left(chip):
    async with serving(WiegandReader, Pins(), d0="gpio23", d1="gpio24") as bench:
        for _ in range(40):  # 1040 edges, while the loop stands still
            chip.send(CARD)
            time.sleep(0.02)  # noqa: ASYNC251
        reads = await bench.wait_for(CardRead, 39)
    assert [read.card for read in reads] == ["w26:2EC0C86"] * 39
    assert [bad.reason for bad in bench.of(BadFrame)] == ["lost_edges"]


async def test_reader_waits_for_its_chip():
    async with serving(WiegandReader, Pins(), d0="gpio23", d1="gpio24") as bench:
        with simulated_chip("pinctrl-rp1") as chip:
            await bench.wait_for(Online)
            chip.send(CARD)
            await bench.wait_for(CardRead)
            await bench.reader.stop()
            bench.pins.close()
    assert [type(report) for report in bench.reports] == [Offline, Online, CardRead]
