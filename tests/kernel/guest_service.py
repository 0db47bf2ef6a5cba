"""`doorward run` as its own process, with nothing simulated but the chip."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from controller.admin import operations as op
from controller.admin.client import AdminClient
from controller.store.folder import DataFolder
from controller.store.history import EventReader
from hal.protocols.iso2 import encode
from hal.sim import iso2, wiegand
from tests.waiting import wait_until

SITE = """
[readers.side]
type = "wiegand"
d0 = "gpio23"
d1 = "gpio24"
door = "lab"

[readers.yard]
type = "iso2"
clock = "gpio5"
data = "gpio6"
present = "gpio13"
door = "lab"

[doors.lab]
lock = "gpio17"
lock_active_high = {active_high}
exit_button = "gpio25"
unlock_seconds = {seconds}
"""
CARD = 0x2EC0C86


@contextmanager
def running(path, *, active_high=True, seconds=0.1):
    (path / "site.toml").write_text(SITE.format(active_high=str(active_high).lower(), seconds=seconds))
    words = [
        Path(sys.executable).with_name("doorward"),
        "run",
        "--config",
        path / "site.toml",
        "--data",
        path / "data",
    ]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as service:
        try:
            said = []
            assert any(said.append(line) or "ready" in line for line in service.stderr), said
            for card in "118:1603", "track2:123456":
                AdminClient(DataFolder(path / "data"), by="test").call(op.AddCard(card, "Zoë Łącka"))
            yield service
        finally:
            service.terminate()


def decisions(path):
    events = EventReader(DataFolder(path / "data")).after(0, limit=1000)
    return [(event.kind, event.card) for event in events if event.kind in ("granted", "denied", "bad_frame")]


def frame(length, bits, timing=wiegand.UPASS):
    return wiegand.waveform(length, bits, timing, d0=23, d1=24)


@pytest.mark.parametrize("active_high", [True, False])
def test_cards_and_the_button_open_the_lock_and_nothing_else_moves_it(chip, tmp_path, active_high):
    locked, unlocked = not active_high, active_high
    openers = [
        frame(26, CARD, wiegand.UPASS),
        iso2.waveform(encode("123456"), iso2.UPASS, clock=5, data=6, present=13),
        frame(26, CARD, wiegand.HYPERX),
        iso2.waveform(encode("123456".ljust(37, "D")), iso2.HYPERX, clock=5, data=6, present=13),
        [(0, 25, False), (50_000_000, 25, True)],
    ]
    with running(tmp_path, active_high=active_high) as service:
        expected = [locked]
        for changes in openers:
            assert chip.driven() == expected
            chip.send(changes)
            expected += [unlocked, locked]
            wait_until(lambda: len(chip.driven()) >= len(expected))  # noqa: B023
            time.sleep(1.1)  # the card must be away to count again
    assert (service.returncode, chip.driven(), chip.level(17)) == (0, expected, locked)
    assert decisions(tmp_path) == [("granted", "w26:2EC0C86"), ("granted", "track2:123456")] * 2


def test_long_card_that_starts_like_a_known_one_opens_nothing_though_the_service_stalls(chip, tmp_path):
    with running(tmp_path) as service:
        chip.send(frame(32, CARD << 6 | 5), midway=(25_050_000, lambda: service.send_signal(signal.SIGSTOP)))
        time.sleep(0.3)
        service.send_signal(signal.SIGCONT)
        wait_until(lambda: decisions(tmp_path))
    assert (decisions(tmp_path), chip.driven()) == ([("denied", "w32:BB032185")], [False])


def test_active_low_lock_falls_shut_when_the_service_is_killed(chip, tmp_path):
    with running(tmp_path, active_high=False, seconds=600) as service:
        chip.send(frame(26, CARD))
        wait_until(lambda: not chip.level(17))
        service.kill()
    assert chip.level(17)
