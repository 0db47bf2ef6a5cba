"""From a Wiegand frame's last edge to the lock's pin, through the whole service on mock pins.

No controller can act before the silence that ends the frame, so that silence is the floor.
"""

import asyncio
import os
import statistics
import tempfile
import threading
import time
from contextlib import contextmanager, nullcontext
from pathlib import Path

from gpiozero import Device
from gpiozero.pins.mock import MockFactory

from hal.cards import names
from hal.cards.formats import STANDARD
from hal.links.mock_gpio import request_on
from hal.sim.wiegand import HYPERX, UPASS, waveform
from tests.scenarios.rig import Rig
from tests.waiting import until, wait_until

SILENCE_SECONDS = 0.01
TARGET = 1.2
CARDS = [STANDARD.card("h10301", 118, number) for number in range(1, 101)]
SITE = """
[readers.side]
type = "wiegand"
d0 = "gpio23"
d1 = "gpio24"
door = "lab"

[readers.noisy]
type = "wiegand"
d0 = "gpio5"
d1 = "gpio6"
door = "lab"

[doors.lab]
lock = "gpio17"
unlock_seconds = 0.05
"""


def present(rig, card, timing):
    """Send a frame edge by edge. The time from its last edge to the lock; None if it was not sent in time."""
    lines, lock = request_on(rig.pin("gpio23")), rig.pin("gpio17")
    falls = [change for change in waveform(*names.frame(card), timing, d0=23, d1=24) if not change[2]]
    lock.clear_states()
    cleared = time.monotonic()
    start_ns = time.monotonic_ns()
    late_ns = 0
    for at_ns, pin, high in falls:
        time.sleep(max(0, start_ns + at_ns - time.monotonic_ns()) / 1e9)
        lines.inject([(start_ns + at_ns, pin, high)])
        late_ns = max(late_ns, time.monotonic_ns() - start_ns - at_ns)
    time.sleep(0.1)
    if late_ns > SILENCE_SECONDS / 2 * 1e9:  # a busy machine held this thread up, as it cannot an interrupt
        return None
    wait_until(lambda: len(lock.states) > 1)
    return cleared + lock.states[1].timestamp - (start_ns + falls[-1][0]) / 1e9


@contextmanager
def babbling(rig):
    """10,000 edges a second on the other reader's lines."""
    lines, stop = request_on(rig.pin("gpio5")), threading.Event()

    def babble():
        while not stop.wait(0.005):
            now_ns = time.monotonic_ns()
            lines.inject((now_ns - place * 100_000, 5, False) for place in reversed(range(50)))

    thread = threading.Thread(target=babble)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


async def measure(rig):
    await rig.start(SITE)
    for card in CARDS:
        await rig.add(card)
    print(f"{'last edge to lock':28}{'median':>10}{'95th':>10}{'/ silence':>11}{'target':>8}{'sent':>9}")
    for name, timing, beside in (
        ("uPASS timing", UPASS, nullcontext()),
        ("HYPERX timing", HYPERX, nullcontext()),
        ("beside a babbling line", UPASS, babbling(rig)),
    ):
        taken = []
        with beside:
            for card in CARDS:
                if (seconds := await asyncio.to_thread(present, rig, card, timing)) is not None:
                    taken.append(seconds)
                await until(lambda: rig.locked("lab"))
        median, high = statistics.median(taken), statistics.quantiles(taken, n=20)[-1]
        print(
            f"{name:28}{median * 1e3:7.2f} ms{high * 1e3:7.2f} ms{median / SILENCE_SECONDS:11.2f}"
            f"{TARGET:8}{len(taken):5}/{len(CARDS)}"
        )
    await rig.stop()


def main():
    os.environ["GPIOZERO_PIN_FACTORY"] = "mock"
    Device.pin_factory = MockFactory()
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(measure(Rig(Path(folder))))


if __name__ == "__main__":
    main()
