import asyncio
import subprocess
import sys
import threading
import time

import pytest
from gpiozero import Device
from gpiozero.pins.mock import MockFactory

from hal.errors import BadInput, LinkError
from hal.links import gpio
from hal.links.pins import Pins, pin_number
from tests.waiting import until, wait_until


@pytest.fixture
def pins():
    pins = Pins(mock=True)
    yield pins
    pins.close()


def test_pins_are_named_by_gpio_number():
    assert [pin_number(pin) for pin in ("gpio0", " GPIO17 ", "gpio27")] == [0, 17, 27]


@pytest.mark.parametrize("pin", ["17", "gpio28", "gpio", "pin11", "gpio-1", "gpio١٧"])
def test_other_names_are_refused(pin):
    with pytest.raises(BadInput, match="gpio0 to gpio27"):
        pin_number(pin)


@pytest.mark.parametrize("active_high", [True, False])
@pytest.mark.parametrize("left_on", [True, False])
def test_output_has_its_polarity_and_keeps_its_level_when_closed(pins, active_high, left_on):
    lock, far_side = pins.output("gpio17", active_high=active_high), pins.mock_pin("gpio17")
    assert (lock.on, far_side.state) == (False, not active_high)
    lock.set(True)
    assert (lock.on, far_side.state) == (True, active_high)
    lock.set(left_on)
    changes = len(far_side.states)
    pins.close()
    assert len(far_side.states) == changes
    with pytest.raises(LinkError, match="released"):
        lock.set(True)


def test_pin_has_one_user_at_a_time(pins):
    first = pins.output("gpio17")
    with pytest.raises(LinkError, match="gpio17 is in use"):
        pins.input("GPIO17")
    first.close()
    assert pins.input("gpio17").high


async def test_input_reports_changes_on_the_loop_and_never_its_first_level(pins):
    changes = []
    button = pins.input("gpio25", on_change=lambda high: changes.append((high, threading.current_thread())))
    assert button.high
    await asyncio.to_thread(pins.mock_pin("gpio25").drive_low)
    await until(lambda: changes)
    assert (changes, button.high) == ([(False, threading.current_thread())], False)


async def test_bounces_are_one_change(pins, monkeypatch):
    changes, far_side = [], pins.mock_pin("gpio25")
    pins.input("gpio25", on_change=changes.append)
    monkeypatch.setattr("gpiozero.pins.mock.monotonic", lambda now=time.monotonic(): now)  # noqa: B008
    for _ in range(5):
        far_side.drive_low()
        far_side.drive_high()
    far_side.drive_low()
    await until(lambda: changes)
    assert changes == [False]


async def test_press_counts_even_if_it_ended_while_the_loop_was_busy(pins):
    changes, far_side = [], pins.mock_pin("gpio25")
    pins.input("gpio25", on_change=changes.append)
    far_side.drive_low()
    released = time.monotonic() + 0.03
    wait_until(lambda: time.monotonic() > released)
    far_side.drive_high()
    await until(lambda: len(changes) == 2)
    assert changes == [False, True]


def test_mock_lines_that_nobody_reads_keep_their_newest_edges(pins):
    lines = pins.edges({"gpio23": "falling"})
    for start in range(0, 5000, 50):
        lines.inject((at_ns, 23, False) for at_ns in range(start, start + 50))
    assert [edge.seqno for edge in lines.read()] == list(range(5001 - 1024, 5001))


def test_mock_pins_are_the_programs_own_if_it_has_some(monkeypatch):
    monkeypatch.setattr(Device, "pin_factory", MockFactory())
    pins = Pins(mock=True)
    pins.output("gpio17", on=True)
    assert Device.pin_factory.pin(17).state


@pytest.mark.parametrize("chip", [None, "pinctrl-rp1"])
def test_missing_chip_is_an_error_never_a_fall_back(chip, tmp_path, monkeypatch):
    monkeypatch.setattr(gpio, "DEVICES", tmp_path)
    monkeypatch.setenv("GPIOZERO_PIN_FACTORY", "mock")
    pins = Pins(chip)
    with pytest.raises(LinkError, match="no GPIO chip at all"):
        pins.output("gpio17")
    assert not pins.simulated


def test_site_with_no_pins_loads_no_gpio_library():
    program = (
        "import sys, hal.links.pins as p; p.Pins().close(); print({'gpiozero', 'gpiod'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
