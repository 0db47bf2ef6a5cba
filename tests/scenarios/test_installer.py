"""`doorward reader ...`, with the service running and stopped."""

import asyncio
import json
import tomllib

import pytest

from controller.site import parse
from hal.readers import commands
from hal.readers.registry import driver
from hal.sim.hyperx import SimulatedHyperx
from hal.sim.ix6 import SimulatedIx6
from hal.sim.nano_u.links import NanoUSim
from hal.sim.upass import SimulatedUpass
from tests.waiting import until

EM = "em:4B00423C15"
DOOR = '[doors.front]\nlock = "gpio17"\n'
READERS = {
    "ix6": (SimulatedIx6, [EM, "w26:2EC0C86"]),
    "hyperx": (SimulatedHyperx, ["hyperx:123:9999", "hyperx:123:42"]),
    "upass": (SimulatedUpass, ["epc:3005FB63AC1F3681EC880468", "epc:201201058131110001030094"]),
    "nano-u": (NanoUSim, [EM, "em:01026F6C3A"]),
}


def site(port, kind="ix6"):
    return f'{DOOR}[readers.front]\ntype = "{kind}"\nport = "{port}"\ndoor = "front"\nlatency_seconds = 2'


@pytest.fixture(params=["running", "stopped"])
def set_up(request, rig):
    async def set_up(text):
        await rig.start(text) if request.param == "running" else rig.write_site(text)

    return set_up


async def test_command_and_selftest(rig, set_up):
    ix6 = SimulatedIx6()
    await set_up(site(rig.wire(ix6).port))
    await rig.cli("reader", "front", "set-power", "0x20")
    assert ix6.power == 0x20
    assert await rig.json_lines("reader", "front", "status") == [{"door": "closed"}]
    assert "one byte, then CR LF" in (await rig.cli("reader", "front", "selftest")).stdout
    ix6.password = 1
    assert "refused" in (await rig.cli("reader", "front", "selftest", exit_code=1)).stdout


async def test_irreversible_command_asks_first_and_its_secret_is_not_logged(rig):
    ix6 = SimulatedIx6()
    await rig.start(site(rig.wire(ix6).port))
    await rig.cli("reader", "front", "set-password", "BEEF", input="n\n", exit_code=1)
    assert ix6.password == 0
    await rig.cli("reader", "front", "set-password", "-", "--yes", input="BEEF\n")
    assert ix6.password == 0xBEEF
    assert [event.detail for event in await rig.events("reader_command")] == ["set-password"]


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("frnt status", 2, "front"),
        ("front stats", 2, 'did you mean "status"'),
        ("front set-power 99", 2, "0 to 63"),
        ("front status", 1, "cannot open"),
        ("front watch --save /", 2, "cannot save"),
        ("scan socket://nowhere", 2, "host:port"),
        ("scan /dev/absent", 1, "cannot open"),
        ("replay /dev/null", 2, "not a trace"),
    ],
)
async def test_mistakes_are_explained(rig, line, code, message):
    rig.write_site(site(rig.path / "absent"))
    assert message in (await rig.cli("reader", *line.split(), exit_code=code)).stderr


@pytest.mark.parametrize("kind", READERS)
async def test_every_command_is_listed_and_has_help(rig, kind):
    rig.write_site(site(rig.path / "absent", kind))
    listing = (await rig.cli("reader", "front")).stdout
    for name, command in commands.describe(driver(kind)).items():
        assert f"  {name}" in listing
        assert command.summary
        assert not {p.label for p in command.parameters} & {"--config", "--data", "--json", "--yes", "--help"}
        assert f"reader front {name}" in (await rig.cli("reader", "front", name, "--help")).stdout
    assert "--save FILE" in (await rig.cli("reader", "front", "watch", "--help")).stdout


async def test_command_that_needs_no_wire_works_with_the_reader_absent(rig):
    rig.write_site(site(rig.path / "absent", "hyperx"))
    assert await rig.json_lines("reader", "front", "switches")


async def test_scan_prints_lines_for_the_site_file(rig):
    port = rig.wire(SimulatedIx6(address=3)).port
    lines = (await rig.cli("reader", "scan", port)).stdout
    found = {"type": "ix6", "port": port, "mode": "polled", "address": "0003", "door": "front"}
    assert tomllib.loads(lines) == {"readers": {"reader1": found}}
    assert parse(lines + DOOR).readers


@pytest.mark.parametrize("kind", READERS)
async def test_watch_saves_a_trace_that_replays_to_the_same_cards(rig, set_up, kind):
    make, cards = READERS[kind]
    simulator, path = make(), rig.path / "front.trace"
    await set_up(site(rig.wire(simulator).port, kind))
    watching = asyncio.create_task(rig.cli("reader", "front", "watch", "--save", path, "--count", 2))
    await until(lambda: path.exists() and '"online"' in path.read_text())
    if kind in ("hyperx", "nano-u"):  # until the trace shows an idle reader, and its periodic checks
        await until(lambda: path.read_text().count('"received"') > 10)
    for card in cards:
        simulator.present(card)
        await until(lambda: card in path.read_text())  # noqa: B023
    shown = (await watching).stdout
    assert all(word in shown for word in (*cards, "received"))
    assert "password" not in json.loads(path.read_text().splitlines()[0])["settings"]
    replayed = await rig.json_lines("reader", "replay", path)
    assert [line["card"] for line in replayed if line["kind"] == "card"] == cards
