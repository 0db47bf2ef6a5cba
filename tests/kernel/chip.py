"""A chip of the guest kernel's gpio-sim, seen from the far side of its pins."""

import os
import re
import time
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path

CONFIG = Path("/sys/kernel/config/gpio-sim")
TRACING = Path("/sys/kernel/tracing")


class Chip:
    def __init__(self, device, name):
        self.path = f"/dev/{name}"
        self._lines = Path("/sys/devices/platform") / device / name

    def level(self, pin):
        return (self._lines / f"sim_gpio{pin}/value").read_text() == "1\n"

    def pull(self, pin, high):
        (self._lines / f"sim_gpio{pin}/pull").write_text("pull-up" if high else "pull-down")

    def send(self, changes, midway=None):
        """Play changes in real time, ahead of every other process. `midway` is a time and what to do then."""
        pins = {pin for _, pin, _ in changes}
        pulls = {pin: os.open(self._lines / f"sim_gpio{pin}/pull", os.O_WRONLY) for pin in pins}
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(10))
        try:
            start = time.monotonic_ns() + 1_000_000
            for at_ns, pin, high in changes:
                time.sleep(max(0, start + at_ns - time.monotonic_ns()) / 1e9)
                os.pwrite(pulls[pin], b"pull-up" if high else b"pull-down", 0)
                if midway and at_ns == midway[0]:
                    midway[1]()
        finally:
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
            for fd in pulls.values():
                os.close(fd)

    def driven(self):
        """From the kernel's trace: each level that the one output was driven to, however briefly."""
        writes = re.findall(r"gpio_value: (\d+) set ([01])", (TRACING / "trace").read_text())
        assert len({line for line, _ in writes}) <= 1
        return [level == "1" for level, _ in groupby(level for _, level in writes)]


@contextmanager
def simulated_chip(label):
    device = CONFIG / label
    bank = device / "bank"
    bank.mkdir(parents=True)
    (bank / "num_lines").write_text("28")
    (bank / "label").write_text(label)
    (device / "live").write_text("1")
    (TRACING / "trace").write_text("")
    (TRACING / "events/gpio/gpio_value/enable").write_text("1")
    try:
        yield Chip((device / "dev_name").read_text().strip(), (bank / "chip_name").read_text().strip())
    finally:
        (device / "live").write_text("0")
        bank.rmdir()
        device.rmdir()
