import asyncio

import pytest

from hal.errors import BadInput, Refused
from hal.readers import commands
from hal.readers.ix6 import Ix6Reader, installer, scan, search
from hal.sim.ix6 import SimulatedIx6
from tests.hal.readers.ix6_rig import EM, rig_fixture  # noqa: F401
from tests.waiting import until


async def run(reader, line):
    return await commands.run(reader, line.split())


@pytest.mark.parametrize(
    ("line", "setting", "value"),
    [
        ("login", "logged_in", True),
        ("set-periods 3 0.25", "periods_seconds", {"strike1": 3, "strike2": 0.25}),
        ("strike both", "pulses", ["strike1", "strike2"]),
        ("set-system polled", "polled", True),
        ("set-system normal --mute", "muted", True),
        ("set-power 0x20", "power", 0x20),
        ("tune", "tunings", 1),
    ],
)
async def test_command_reaches_the_reader(rig, line, setting, value):
    simulator, reader = await rig.start()
    await run(reader, line)
    assert getattr(simulator, setting) == value
    assert simulator.logged_in == (line == "login")


async def test_door_keeps_working_after_a_new_address_and_password(rig):
    simulator, reader = await rig.start(latency_seconds=0.2)
    assert 'address = "1234"' in await run(reader, "set-address 1234")
    await run(reader, "set-password 3333")
    assert (simulator.address, simulator.password, simulator.logged_in) == (0x1234, 0x3333, False)
    await run(reader, "tune")
    simulator.present(EM)
    await until(lambda: simulator.pulses)
    assert commands.redact(Ix6Reader, ["set-password", "3333"]) == "set-password"


async def test_commands_that_would_do_harm_change_nothing(rig):
    (simulator, _), (reader, _) = await rig.start_bus(2)
    rig.wire.attach(SimulatedIx6(address=9))
    for line, cause in [
        ("set-periods 10 3", "strike1 is a lock"),
        ("set-address 0002", 'belongs to reader "r2"'),
        ("set-address 0009", "already answers"),
        ("set-address FFFF", "every iX6"),
        ("set-address 12", "four hex digits"),
        ("set-power 64", "0 to 63"),
        ("commission", "already answers"),
        ("emergency-reset", "disconnect them"),
    ]:
        with pytest.raises(BadInput, match=cause):
            await run(reader, line)
    assert (simulator.address, simulator.power, simulator.periods_seconds["strike1"]) == (1, 0x38, 3)


async def test_stored_cards_are_listed_and_open_nothing(rig):
    (simulator,), (reader,) = await rig.start_bus(1)
    async with reader.turn():
        simulator.present(EM)
        assert await run(reader, "cards") == [EM]
    assert not rig.cards()


@pytest.mark.parametrize("password", [0, 0xBEEF], ids=["new", "half done"])
async def test_commissioning(rig, password):
    simulator = rig.wire.attach(SimulatedIx6(password=password))
    reader = rig.add(mode="polled", address="0007", password="BEEF", latency_seconds=0.1)
    reader.start()
    await run(reader, "commission")
    await until(lambda: reader.online)
    assert (simulator.address, simulator.password, simulator.polled) == (7, 0xBEEF, True)


async def test_emergency_reset_recovers_a_lost_password(rig, monkeypatch):
    monkeypatch.setattr(installer, "RESET_REPEAT_SECONDS", 0.02)
    simulator = rig.wire.attach(SimulatedIx6(password=0x1234))
    reader = rig.add()
    reader.start()
    with pytest.raises(Refused):
        await run(reader, "tune")
    reset = asyncio.create_task(run(reader, "emergency-reset"))
    await until(lambda: b"RESET" in rig.wire.from_host)
    assert simulator.password == 0x1234
    simulator.restart()
    await reset
    await until(lambda: reader.online)
    assert simulator.password == 0


async def test_selftest_tells_the_forms_that_the_reader_uses(rig):
    (simulator,), (reader,) = await rig.start_bus(1)
    simulator.status_forms = (b"00\n\r", b"01\n\r")
    simulator.restart()
    simulator.fail(8)
    await until(lambda: reader.faults)
    result = await reader.selftest()
    details = {check.name: check.detail for check in result.checks}
    assert result.passed
    assert result.firmware == "iX6 Ver 1.1 08082014 HW Ver AD24"
    assert (details["status reply"], details["ACK"]) == ("two hex digits, then LF CR", "06")
    assert "metal" in details["Err8"]
    assert not simulator.pulses
    rig.wire.unplug()
    assert not (await reader.selftest()).passed


@pytest.mark.parametrize(
    ("addresses", "baud", "keys"),
    [
        ([0], 9600, [{}]),
        ([0], 19200, [{"baud": 19200}]),
        ([1, 3], 9600, [{"mode": "polled", "address": "0001"}, {"mode": "polled", "address": "0003"}]),
        ([], 9600, []),
    ],
)
async def test_scan_finds_readers_with_status_requests_alone(rig, addresses, baud, keys, monkeypatch):
    monkeypatch.setattr(search, "SILENT_RUN", 2 if len(addresses) > 1 else 0)
    for address in addresses:
        rig.wire.attach(SimulatedIx6(address=address)).baud = baud
    assert [found.keys for found in await scan(rig.wire.port)] == [{"port": rig.wire.port} | k for k in keys]
    assert {frame[5:7] for frame in bytes(rig.wire.from_host).split(b"\x03")[:-1]} == {b"14"}
