"""Real iX6 drivers on one wire, with a list of what they report."""

import pytest

from hal.cards.card import Card
from hal.readers.ix6 import Ix6Reader
from hal.readers.settings import Uses
from hal.sim.ix6 import SimulatedIx6
from hal.sim.wire import PtyWire
from tests.hal.readers.rig import PATIENT, DriverRig
from tests.waiting import until

EM = Card("em:4B00423C15")
OTHER = Card("em:01026F6C3A")
HID = Card("w26:2EC0C86")
EM_FRAME = b"\x024B00423C15\r\n\x03"
STRIKE1 = b"\x02000013014601\x03"
LOCK = Uses(outputs={"strike1": 3})


class Rig(DriverRig):
    def add(self, name="front", *, uses=LOCK, **keys):
        return self.make(
            Ix6Reader, name, uses, **{"port": self.wire.port, "latency_seconds": PATIENT, **keys}
        )

    async def start(self, name="front", **keys):
        """One reader at its factory settings, and its driver, online."""
        simulator = self.wire.attach(SimulatedIx6())
        reader = self.add(name, **keys)
        reader.start()
        await until(lambda: reader.online)
        return simulator, reader

    async def start_bus(self, count, **keys):
        """Polled readers r1, r2, ... at those addresses, online."""
        numbers = range(1, count + 1)
        simulators = [self.wire.attach(SimulatedIx6(address=number)) for number in numbers]
        readers = [self.add(f"r{n}", mode="polled", address=f"{n:04X}", **keys) for n in numbers]
        for reader in readers:
            reader.start()
        await until(lambda: all(reader.online for reader in readers))
        return simulators, readers


@pytest.fixture(name="rig")
async def rig_fixture(tmp_path):
    rig = Rig(PtyWire(tmp_path / "tty"))
    yield rig
    await rig.close()
