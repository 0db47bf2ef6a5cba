"""A driver on mock pins, with all that it reports."""

from contextlib import asynccontextmanager

from hal.cards.formats import Formats
from hal.links.pins import Pins
from hal.readers.contract import Hardware
from hal.readers.settings import Uses
from tests.hal.readers.rig import Reports
from tests.waiting import until


class Bench(Reports):
    def __init__(self, pins):
        super().__init__()
        self.pins = pins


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
