"""HYPERX and uPASS drivers on one wire, with a list of what they report."""

import pytest

from hal.readers.hyperx import HyperxReader
from hal.readers.settings import Uses
from hal.readers.upass import UpassReader
from hal.sim.hyperx import SimulatedHyperx
from hal.sim.wire import PtyWire, TcpWire
from tests.hal.readers.rig import PATIENT, DriverRig
from tests.waiting import until


class LongRangeRig(DriverRig):
    def over_tcp(self):
        self.wire.close()
        self.wire = TcpWire()

    def drive(self, simulator, name="gate", *, unlock_seconds=None, **keys):
        """Attach `simulator`, and start a driver for it."""
        self.wire.attach(simulator)
        driver = HyperxReader if isinstance(simulator, SimulatedHyperx) else UpassReader
        if driver is HyperxReader:
            keys = {"address": simulator.address, "mode": simulator.mode, **keys}
        uses = Uses({"relay": unlock_seconds} if unlock_seconds else {})
        reader = self.make(driver, name, uses, **{"port": self.wire.port, "latency_seconds": PATIENT, **keys})
        reader.start()
        return reader

    async def online(self, simulator, name="gate", **keys):
        reader = self.drive(simulator, name, **keys)
        await until(lambda: reader.online)
        return simulator, reader


@pytest.fixture(name="rig")
async def rig_fixture(tmp_path, monkeypatch):
    monkeypatch.setattr("hal.readers.bus.channel.SETTLE_SECONDS", 0.005)
    monkeypatch.setattr("hal.readers.bus.owner.RETRY_SECONDS", 0.1)
    monkeypatch.setattr("hal.readers.hyperx.driver.POLL_SECONDS", 0)
    rig = LongRangeRig(PtyWire(tmp_path / "tty"))
    yield rig
    for device in rig.wire.devices:
        device.silent = False
    await rig.close()
