"""Real iX6 drivers on one wire, with a list of what they report."""

import pytest

from hal.cards.card import Card
from hal.cards.formats import Formats
from hal.links.pins import Pins
from hal.readers.contract import Hardware
from hal.readers.ix6 import Ix6Reader, Ix6Settings
from hal.readers.reports import CardRead, Notice
from hal.readers.settings import Uses
from hal.sim.ix6 import SimulatedIx6
from hal.sim.wire import PtyWire
from tests.waiting import until

EM = Card("em:4B00423C15")
OTHER = Card("em:01026F6C3A")
HID = Card("w26:2EC0C86")
EM_FRAME = b"\x024B00423C15\r\n\x03"
STRIKE1 = b"\x02000013014601\x03"
LOCK = Uses(outputs={"strike1": 3})
PATIENT = 2.0  # for tests in which nothing should time out, however busy the machine


class Rig:
    def __init__(self, wire):
        self.wire = wire
        self.hardware = Hardware(Pins(mock=True), Formats())
        self.readers = {}
        self.reports = []

    def add(self, name="front", *, uses=LOCK, **keys):
        settings = Ix6Settings(**{"port": self.wire.port, "latency_seconds": PATIENT, **keys})
        self.readers[name] = Ix6Reader(name, settings, hardware=self.hardware, uses=uses, report=self._report)
        return self.readers[name]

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

    def of(self, kind):
        return [report for report in self.reports if isinstance(report, kind)]

    def cards(self):
        return [read.card for read in self.of(CardRead)]

    def notices(self, kind):
        return [notice.detail for notice in self.of(Notice) if notice.kind == kind]

    async def close(self):
        for reader in self.readers.values():
            await reader.stop()
        self.wire.close()

    def _report(self, report):
        """Grants every card, as the controller would: from inside the report."""
        self.reports.append(report)
        if isinstance(report, CardRead):
            reader = self.readers[report.reader]
            for output in reader.uses.outputs:
                reader.pulse(output)


@pytest.fixture(name="rig")
async def rig_fixture(tmp_path):
    rig = Rig(PtyWire(tmp_path / "tty"))
    yield rig
    await rig.close()
