"""What the tests of every driver share: real drivers, and a list of what they report."""

from hal.cards.formats import Formats
from hal.links.pins import Pins
from hal.readers.contract import Hardware
from hal.readers.reports import CardIgnored, CardRead, Notice
from tests.waiting import until

PATIENT = 2.0  # for tests in which nothing should time out, however busy the machine


class Reports:
    def __init__(self):
        self.reports = []

    def of(self, kind):
        return [report for report in self.reports if isinstance(report, kind)]

    async def wait_for(self, kind, count=1):
        await until(lambda: len(self.of(kind)) >= count)
        return self.of(kind)

    def cards(self):
        return [read.card for read in self.of(CardRead)]

    def ignored(self):
        return [(report.card, report.reason) for report in self.of(CardIgnored)]

    def notices(self, kind):
        return [notice.detail for notice in self.of(Notice) if notice.kind == kind]


class DriverRig(Reports):
    """Drivers that share their hardware. Every card is granted from inside its report, as in the service."""

    def __init__(self, wire=None):
        super().__init__()
        self.wire = wire
        self.pins = Pins(mock=True)
        self.hardware = Hardware(self.pins, Formats())
        self.readers = {}

    def make(self, driver, name, uses, **keys):
        self.readers[name] = driver(
            name, driver.Settings(**keys), hardware=self.hardware, uses=uses, report=self._report
        )
        return self.readers[name]

    async def read(self, simulator, card, **how):
        """Present a card, and wait for it. What was sent before it has then been reported too."""
        before = self.cards().count(card)
        simulator.present(card, **how)
        await until(lambda: self.cards().count(card) > before)

    async def close(self):
        for reader in self.readers.values():
            await reader.stop()
        if self.wire:
            self.wire.close()

    def _report(self, report):
        self.reports.append(report)
        if isinstance(report, CardRead):
            reader = self.readers[report.reader]
            for output in reader.uses.outputs:
                reader.pulse(output)
