import pytest

from hal.cards.formats import Formats
from hal.links.pins import Pins
from hal.readers import commands
from hal.readers.contract import Hardware
from hal.readers.nano_u import NanoUReader, NanoUSettings, upkeep
from hal.readers.reports import CardRead, Notice
from hal.readers.settings import Uses
from hal.sim.nano_u import NanoUSim
from hal.sim.wire import PtyWire
from tests.waiting import until

PATIENT = 2.0  # for tests in which nothing should time out, however busy the machine


class Rig:
    """Real drivers, with a list of what they report. Every card is granted, from inside its report."""

    def __init__(self, wire):
        self.wire = wire
        self.pins = Pins(mock=True)
        self.hardware = Hardware(self.pins, Formats())
        self.readers = {}
        self.reports = []
        self.module = wire.attach(NanoUSim())

    def add(self, name="lab", *, lock=None, seconds=3, inputs=(), **keys):
        link = {} if "i2c" in keys or "spi" in keys else {"port": self.wire.port}
        settings = NanoUSettings(**{"latency_seconds": PATIENT, "poll_seconds": 0.005, **link, **keys})
        uses = Uses({lock: seconds} if lock else {}, frozenset(inputs))
        self.readers[name] = NanoUReader(
            name, settings, hardware=self.hardware, uses=uses, report=self._report
        )
        self.readers[name].start()
        return self.readers[name]

    async def start(self, name="lab", **keys):
        reader = self.add(name, **keys)
        await until(lambda: reader.online)
        return reader

    async def run(self, line, name="lab"):
        return await commands.run(self.readers[name], line.split())

    async def read(self, card, module=None):
        """Present a card, and wait until it has been reported."""
        before = self.cards().count(card)
        (module or self.module).present(card)
        await until(lambda: self.cards().count(card) > before)

    def of(self, kind):
        return [report for report in self.reports if isinstance(report, kind)]

    def cards(self):
        return [read.card for read in self.of(CardRead)]

    def notices(self, kind):
        return [notice.detail for notice in self.of(Notice) if notice.kind == kind]

    def _report(self, report):
        self.reports.append(report)
        if isinstance(report, CardRead):
            reader = self.readers[report.reader]
            for output in reader.uses.outputs:
                reader.pulse(output)


@pytest.fixture
async def rig(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(upkeep, "LOOK_SECONDS", 0.01)
    monkeypatch.setattr("hal.readers.bus.owner.RETRY_SECONDS", 0.02)
    monkeypatch.setattr("hal.readers.nano_u.threaded.RETRY_SECONDS", 0.02)
    with PtyWire(tmp_path / "tty") as wire:
        rig = Rig(wire)
        rig.pins.mock_pin("gpio0").factory.reset()
        yield rig
        for reader in rig.readers.values():
            await reader.stop()
    assert not [record for record in caplog.get_records("call") if record.exc_info]
