import asyncio
import heapq
import itertools
from types import SimpleNamespace

import pytest

from hal.indicator import Indicator
from hal.links.pins import Pins
from hal.readers.contract import Signal

GREEN, RED, BEEPER = "gpio19", "gpio20", "gpio21"


class Clock:
    """The loop's timers, on a clock that the test moves."""

    def __init__(self):
        self.now, self.timers, self.order = 0.0, [], itertools.count()

    def call_later(self, seconds, callback, *arguments):
        call = [lambda: callback(*arguments)]
        heapq.heappush(self.timers, (self.now + seconds, next(self.order), call))
        return SimpleNamespace(cancel=call.clear)

    def record(self, pins, *watched, tenths=40):
        """Each pin's level in the middle of each tenth of a second."""
        rows = []
        for moment in [self.now + (tenth + 0.5) / 10 for tenth in range(tenths)]:
            while self.timers and self.timers[0][0] <= moment:
                self.now, _, call = heapq.heappop(self.timers)
                for callback in call:
                    callback()
            self.now = moment
            rows.append(["#" if pins.mock_pin(pin).state else " " for pin in watched])
        return ["".join(levels).rstrip() for levels in zip(*rows, strict=True)]


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(asyncio, "get_running_loop", lambda: clock)
    return clock


@pytest.mark.parametrize(
    ("signal", "green", "red", "beeper"),
    [
        (Signal.IDLE, "", "", ""),
        (Signal.GRANTED, "#" * 15, "", "#"),
        (Signal.DENIED, "", "# # # #", "# # # #"),
        (Signal.WAITING, "###   " * 6 + "###", "", "###"),
        (Signal.ADDED, "## ##", "", "## ##"),
        (Signal.REMOVED, "", "########  ########", "########  ########"),
    ],
)
def test_patterns(clock, signal, green, red, beeper):
    pins = Pins(mock=True)
    Indicator(pins, led=GREEN, red_led=RED, beeper=BEEPER).show(signal)
    assert clock.record(pins, GREEN, RED, BEEPER) == [green, red, beeper]


@pytest.mark.parametrize("only", ["led", "red_led", "beeper"])
def test_one_pin_alone_tells_every_signal_apart(clock, only):
    pins, seen = Pins(mock=True), set()
    indicator = Indicator(pins, **{only: GREEN})
    for signal in Signal:
        indicator.show(signal)
        seen.update(clock.record(pins, GREEN))
    assert len(seen) == len(Signal)


def test_new_signal_replaces_the_last_at_once(clock):
    pins = Pins(mock=True)
    indicator = Indicator(pins, led=GREEN, red_led=RED, beeper=BEEPER)
    indicator.show(Signal.REMOVED)
    indicator.show(Signal.ADDED)
    assert clock.record(pins, GREEN, RED, BEEPER) == ["## ##", "", "## ##"]


def test_closing_leaves_an_active_low_beeper_silent(clock):
    pins = Pins(mock=True)
    indicator = Indicator(pins, beeper=BEEPER, active_high=False)
    indicator.show(Signal.DENIED)
    assert not pins.mock_pin(BEEPER).state
    indicator.close()
    assert clock.record(pins, BEEPER, tenths=10) == ["#" * 10]
