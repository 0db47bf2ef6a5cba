"""Programs that answer a card with a strike command, each on a pseudo-terminal of its own."""

import os
import select
import statistics
import subprocess
import sys
import time
import tty
from itertools import cycle

from hal.cards import names
from tests.bench.sample_data import people

STRIKE = b"\x02000013014601\x03"
ACK = b"\x06"

BARE_LOOP = f"""
import serial, sys
port = serial.Serial(sys.argv[1], 9600)
port.write({STRIKE!r})
while True:
    if port.read(1) == b"\\x03":
        port.write({STRIKE!r})
"""

# `doorward run`, with the doors' contacts shut.
SERVICE = """
from gpiozero import Device
from controller.cli.main import main
from hal.sim.switches import wired_pins
Device.pin_factory = wired_pins()
for pin in (22, 23):
    Device.pin_factory.pin(pin).close_switch()
main()
"""
PLAIN_SERVICE = "from controller.cli.main import main; main()"

SITE = """
[site]
clock = "trusted"
[readers.front]
type = "ix6"
port = "{port}"
door = "front"
direction = "in"
away_seconds = 0.05
latency_seconds = 2
[doors.front]
lock = "front.strike1"
"""
CONTACTS = """contact = "gpio22"
[doors.inner]
lock = "gpio17"
contact = "gpio23"
"""


def frames_of(count, most=2000):
    """What an iX6 sends for cards from all over a list of `count`."""
    cards = [next(people(1, number))[1] for number in range(0, count, max(1, count // most))]
    return [b"\x02%011X\r\n\x03" % names.to_hid44(card) for card in cards]


class Contestant:
    def __init__(self, frames, *, in_one_piece=False):
        self.far, self._near = os.openpty()
        tty.setraw(self._near)
        self.port = os.ttyname(self._near)
        self.process = None
        self.times = []
        self._frames = cycle(frames)
        self._last_piece = 0 if in_one_piece else -1

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
        os.close(self.far)
        os.close(self._near)

    def start_bare(self):
        self.process = subprocess.Popen([sys.executable, "-c", BARE_LOOP, self.port])
        self._await_strike()
        return self

    def start_service(self, folder, *, contacts=False):
        self.config = folder.path / "site.toml"
        self.config.write_text(SITE.format(port=self.port) + CONTACTS * contacts)
        self.place = ["--config", str(self.config), "--data", str(folder.path)]
        self.process = subprocess.Popen(
            [sys.executable, "-c", SERVICE if contacts else PLAIN_SERVICE, "run", *self.place],
            env={**os.environ, "GPIOZERO_PIN_FACTORY": "mock"},
            stderr=subprocess.PIPE,
        )
        while self.process.stderr not in select.select([self.far, self.process.stderr], [], [])[0]:
            self._answer(os.read(self.far, 100))
        assert b"1 of 1 readers online" in (said := self.process.stderr.readline()), said
        return self

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.communicate()

    def present(self):
        """Send a card, and time the answer. From a UART the last byte comes a byte's time after the rest."""
        self.keep_answering(0)
        frame = next(self._frames)
        os.write(self.far, frame[: self._last_piece])
        time.sleep(0.001)
        start = time.perf_counter()
        os.write(self.far, frame[self._last_piece :])
        self.times.append(self._await_strike() - start)

    def keep_answering(self, seconds):
        """Answer the driver's health checks."""
        deadline = time.monotonic() + seconds
        while select.select([self.far], [], [], max(0, deadline - time.monotonic()))[0]:
            self._answer(os.read(self.far, 100))

    def _await_strike(self):
        while True:
            assert select.select([self.far], [], [], 30)[0], "no strike command came"
            data, at = os.read(self.far, 100), time.perf_counter()
            self._answer(data)
            if STRIKE in data:
                return at

    def _answer(self, data):
        for _ in range(data.count(b"\x03")):
            os.write(self.far, ACK)

    @property
    def median(self):
        return statistics.median(self.times)

    @property
    def p99(self):
        return statistics.quantiles(self.times, n=100)[98]


def take_turns(contestants, keep_going, pause_seconds=0.004):
    """One card each in turn, so that all meet the same noise, and each is asleep when its card comes."""
    for contestant in contestants:
        contestant.times.clear()
    while keep_going():
        for contestant in contestants:
            contestant.present()
            time.sleep(pause_seconds)
