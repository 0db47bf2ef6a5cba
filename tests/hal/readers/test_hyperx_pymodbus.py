"""JBUS against an independent Modbus implementation, in both directions, over pseudo-terminals."""

import asyncio

import pytest
from pymodbus.client import ModbusSerialClient
from pymodbus.server import ModbusSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice

from hal.errors import Refused
from hal.protocols import jbus
from hal.protocols.hyperx.words import Command
from hal.readers.hyperx import HyperxReader, HyperxSettings
from hal.readers.settings import Uses
from hal.sim.hyperx import SimulatedHyperx
from hal.sim.wire import Device, PtyWire
from tests.hal.readers.long_range_rig import rig_fixture  # noqa: F401
from tests.waiting import until


class Cable(Device):
    """Joins its wire to another."""

    def __init__(self, far):
        self.far = far

    def receive(self, data):
        self.far.send(data)


async def test_pymodbus_as_the_host_of_the_simulator(rig):
    sim = rig.wire.attach(SimulatedHyperx(7))
    sim.present("hyperx:123:9999")

    def session():
        with ModbusSerialClient(rig.wire.port, baudrate=9600, timeout=10, retries=0) as host:
            assert host.read_holding_registers(0x40, device_id=7).registers == [0x087C]
            assert host.read_holding_registers(0x42, count=4, device_id=7).registers == [
                0x3031,
                0x3233,
                0x3939,
                0x3939,
            ]
            assert host.read_holding_registers(0x39, device_id=7).exception_code == 2
            assert host.read_coils(0x44, device_id=7).exception_code == 1
            assert not host.write_coil(0x44, True, device_id=7).isError()
            assert not host.write_register(0x46, 40, device_id=7).isError()
            assert not host.write_registers(0x47, [0x0500], device_id=7).isError()

    await asyncio.to_thread(session)
    assert (sim.relay, sim.persistence_seconds, sim.leds[1]) == (False, 2, ("red", 0.25))
    assert sim.requests[-1] == jbus.write_words(7, Command.LED, 0x0500)


async def test_pymodbus_as_the_reader_of_the_driver(rig, tmp_path):
    waiting, written = [], []

    async def act(function, first, address, count, registers, values):
        if values:
            written.append((function, address, list(values)))
        elif address == Command.STATUS:
            registers[address - first] = 0x7D | (len(waiting[0]) << 8 if waiting else 0)
        elif address == Command.GET_TAG:
            data = waiting.pop().ljust(2 * count, b"5")
            for word in range(count):
                registers[address - first + word] = int.from_bytes(data[2 * word : 2 * word + 2])

    device = SimDevice(5, [SimData(0x40, count=9, values=0, datatype=DataType.REGISTERS)], action=act)
    with PtyWire(tmp_path / "far") as far:
        far.attach(Cable(rig.wire))
        rig.wire.attach(Cable(far))
        server = ModbusSerialServer(device, port=far.port, baudrate=9600)
        await server.serve_forever(background=True)
        settings = HyperxSettings(port=rig.wire.port, address=5, latency_seconds=2)
        reader = HyperxReader("gate", settings, hardware=rig.hardware, uses=Uses(), report=rig.reports.append)
        reader.start()
        try:
            await until(lambda: reader.online)
            waiting.append(b"012399999")
            assert await until(rig.cards) == ["hyperx:123:99999"]
            await reader.led("red", blink_seconds=0.25)
            with pytest.raises(Refused, match="JBUS error 2"):
                await reader.init_errors()
        finally:
            await reader.stop()
            await server.shutdown()
    assert written == [(6, Command.PERSISTENCE, [20]), (6, Command.LED, [0x0500])]
    assert not reader.counters["bad_frames"]
