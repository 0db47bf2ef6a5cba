"""A driver on mock pins, with all that it reports."""

from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from hal.cards.formats import Formats
from hal.links.pins import Pins
from hal.readers.contract import Hardware
from hal.readers.settings import Uses
from tests.waiting import until


@dataclass
class Bench:
    pins: Pins
    reader: object = None
    reports: list = field(default_factory=list)

    def of(self, kind):
        return [report for report in self.reports if isinstance(report, kind)]

    async def wait_for(self, kind, count=1):
        await until(lambda: len(self.of(kind)) >= count)
        return self.of(kind)


@asynccontextmanager
async def serving(driver, pins=None, **keys):
    bench = Bench(pins or Pins(mock=True))
    hardware = Hardware(bench.pins, Formats())
    settings = driver.Settings(**keys)
    bench.reader = driver("side", settings, hardware=hardware, uses=Uses(), report=bench.reports.append)
    bench.reader.start()
    try:
        await until(lambda: bench.reader.online is not None)
        yield bench
    finally:
        await bench.reader.stop()
