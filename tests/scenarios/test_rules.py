"""The rules from the command line to the lock, with the service running, restarted and stopped."""

import re
import shlex
from pathlib import Path

import pytest

from controller.access.records import Change, Holder
from controller.admin import operations as op
from controller.admin import references
from controller.store.history import EventFilter, EventReader
from hal.cards.spelling import parse
from hal.sim.wiegand import WiegandSim
from tests.waiting import until

SITE = """
[site]
clock = "trusted"
timezone = "Australia/Sydney"

[readers.front]
type = "wiegand"
d0 = "gpio23"
d1 = "gpio24"
door = "front"
direction = "in"
away_seconds = 0.05

[readers.way_out]
type = "wiegand"
d0 = "gpio20"
d1 = "gpio21"
door = "front"
direction = "out"
away_seconds = 0.05

[doors.front]
lock = "gpio17"
unlock_seconds = 600
"""
MANTRAP = """
[doors.lab]
lock = "gpio27"
contact = "gpio22"
"""
STRIKE = '[doors.yard]\nlock = "yard.strike1"\n'
ANN, BOB = "118:1603", "118:1604"
RECIPES = re.findall(
    r"### (.*?)\n.*?```toml\n(.*?)```\s*```console\n(.*?)```",
    (Path(__file__).parents[2] / "docs/rules.md").read_text(encoding="utf-8"),
    re.DOTALL,
)


class Site:
    def __init__(self, rig):
        self.rig = rig
        self.readers = {
            name: WiegandSim(rig.pins, d0=d0, d1=d1)
            for name, d0, d1 in (("front", "gpio23", "gpio24"), ("way_out", "gpio20", "gpio21"))
        }
        self.last_verdict = 0

    async def run(self, line, **options):
        return await self.rig.cli(*shlex.split(line), **options)

    async def json(self, line):
        return await self.rig.json_lines(*shlex.split(line))

    async def refused(self, line, **options):
        return (await self.run(line, exit_code=2, **options)).stderr

    async def present(self, card, at="front", keys=""):
        """Gives `granted`, or the reason for the denial."""
        clock = self.rig.controller.records.clock
        away_at = clock.now().monotonic + 0.05
        await until(lambda: clock.now().monotonic > away_at)
        self.readers[at].present(parse(card))
        self.readers[at].press(keys)
        log, verdicts = EventReader(self.rig.folder), EventFilter(kinds=("granted", "denied"))
        (verdict,) = await until(lambda: log.after(self.last_verdict, verdicts))
        self.last_verdict = verdict.id
        return verdict.reason or "granted"

    @property
    def unlocked(self):
        return bool(self.rig.pin("gpio17").state)


@pytest.fixture
async def site(rig):
    rig.write_site(SITE)
    site = Site(rig)
    await site.run(f"cards add {ANN} --name 'Zoë Łącka'")
    yield site
    for reader in site.readers.values():
        reader.close()


def test_the_page_has_its_three_recipes():
    assert [title for title, _, _ in RECIPES] == ["An office", "A members' workshop", "A car park"]


@pytest.mark.parametrize(("title", "site_file", "session"), RECIPES, ids=[title for title, _, _ in RECIPES])
async def test_a_recipe_works_as_printed(rig, title, site_file, session):
    await rig.start(site_file)
    for step in session.split("$ doorward ")[1:]:
        command, _, printed = step.partition("\n")
        result = await rig.cli(*shlex.split(command), input="4821\n")
        assert result.stdout == printed or not printed


async def test_groups_and_schedules_hold_from_the_next_card(rig, site):
    await rig.start()
    await site.run("schedules add shift holiday 00:00-24:00")
    await site.run("groups add staff front:shift")
    await site.run(f"holders set {ANN} --group staff")
    assert (await site.present(ANN), site.unlocked) == ("outside_schedule", False)
    await site.run("schedules set shift 'mon-fri 00:00-24:00, weekends 00:00-24:00'")
    await rig.restart()
    assert (await site.present(ANN), site.unlocked) == ("granted", True)
    await site.run("holders set 'zoë łącka' --leave staff")
    assert await site.present(ANN) == "no_permit"
    assert (await rig.events("group_set"))[0].by.startswith("cli:")


async def test_passback_uses_and_the_roll_call_outlive_a_restart(rig, site):
    await rig.start()
    await site.run("doors rules front --passback hard")
    await site.run(f"cards add {BOB} --name Guest --uses 1")
    assert [await site.present(ANN), await site.present(BOB)] == ["granted", "granted"]
    await rig.stop()
    assert [each["name"] for each in await site.json("rollcall")] == ["Guest", "Zoë Łącka"]
    assert (await site.json(f"explain {ANN} front"))[0]["reason"] == "passback"
    assert list((await site.json("holders show Guest"))[0]["uses_left"].values()) == [0]
    await rig.start()
    assert [await site.present(ANN), await site.present(BOB, "way_out")] == ["passback", "granted"]
    assert await site.present(BOB) == "used_up"
    await rig.stop()
    assert "--all" in await site.refused("passback reset")
    await site.run(f"passback reset {ANN}")
    await rig.start()
    assert [each["name"] for each in await site.json("who front")] == ["Zoë Łącka"]
    assert await site.present(ANN) == "granted"


async def test_a_pin_from_the_keypad_and_a_duress_alarm(rig, site):
    await site.run("doors rules front --pin always")
    await site.run(f"holders pin {ANN}", input="48215937\r\n")
    await site.run(f"holders pin {ANN} --duress", input="91736482")
    await rig.start()
    assert (await site.present(ANN, keys="1111#"), site.unlocked) == ("wrong_pin", False)
    assert (await site.present(ANN, keys="48215937#"), await site.json("alarms")) == ("granted", [])
    assert await site.present(ANN, keys="91736482#") == "granted"
    await rig.restart()
    assert [alarm["kind"] for alarm in await site.json("alarms")] == ["duress"]
    assert (await site.run("alarms clear")).stdout == "No alarms.\n"
    await rig.stop()
    stored = b"".join(path.read_bytes() for path in rig.folder.path.rglob("*") if path.is_file())
    assert not re.search(b"48215937|91736482", stored)
    assert "hmac" not in (await site.run(f"holders show {ANN} --json")).stdout


async def test_holds_and_lockdown_outlive_a_restart_and_can_be_set_while_stopped(rig, site):
    await site.run("doors hold-open front")
    assert (await site.json("doors list"))[0]["mode"] == "hold_open"
    assert not site.unlocked
    await rig.start()
    assert site.unlocked
    await site.run("lockdown on")
    await rig.restart()
    assert (site.unlocked, await site.json("lockdown")) == (False, [{"lockdown": True}])
    assert await site.present(ANN) == "lockdown"
    await site.run("doors hold-locked front")
    await site.run("lockdown off")
    assert [await site.present(ANN), await site.present(ANN, "way_out")] == ["hold_locked", "granted"]
    await site.run("doors normal front")
    assert "unlocked (exit)" in (await site.run("doors list")).stdout


async def test_an_interlock_and_a_door_that_is_dropped_and_comes_back(rig, site):
    both = SITE + 'contact = "gpio26"\n' + MANTRAP
    await rig.start(both)
    rig.pin("gpio22").drive_high()
    await until(lambda: rig.status().doors["lab"].open)
    await site.run("interlocks add trap front lab")
    await site.run("groups add staff front lab")
    await site.run("doors rules lab --two-person always")
    assert await site.present(ANN) == "interlock"
    await rig.restart(SITE + 'contact = "gpio26"\n')
    listed = await site.run("doors list")
    assert "not in the site file" in listed.stdout
    assert 'interlock "trap" runs without "lab"' in listed.stderr
    await rig.restart(both)
    assert (await site.json("doors rules lab"))[0]["two_person"] == "always"
    assert (await site.run("groups list")).stdout.splitlines()[1].split() == ["staff", "front,", "lab"]
    rig.pin("gpio22").drive_low()
    await until(lambda: rig.status().doors["lab"].open is False)
    assert await site.present(ANN) == "granted"


async def test_mistakes_at_the_command_line_are_named(site):
    await site.run("schedules add day mon-fri 08:00-17:00")
    await site.run("groups add staff front:day")
    await site.run("holders add 'Zoë Łącka' --group staff")
    for line, says in {
        "groups add staff front": "exists",
        "groups add night frnt": 'did you mean "front"',
        "groups add night front:": "no schedule",
        "groups remove staff": "Zoë Łącka",
        "schedules remove day": 'group "staff"',
        "schedules add late mon 22-06": "mon-fri 08:00-17:30",
        "holidays add Easter none": "needs a date",
        "holders show 'Zoë Łącka'": "2 holders are called",
        "holders remove nobody": "no holder",
        "holders list --group staf": "no group",
        f"holders set {ANN}": "say what to change",
        f"holders set {ANN} --leave staff": "is not in",
        f"holders pin {ANN}": "4 to 12 digits",
        "doors rules back": "no door",
        "doors rules front --passback hard --passback-time 15": "15m",
        "doors hold-open back": "no door",
        f"explain {ANN} back": "no door",
        f"explain {ANN} front --at noon": "not a time",
        f"explain {ANN} front --at 9999-12-31": "between the years",
        "who front --at 0001-01-01": "between the years",
    }.items():
        assert says in await site.refused(line), line
    assert "4821" not in await site.refused(f"holders pin {ANN} 4821")


async def test_what_a_lock_cannot_do_is_said_when_it_is_asked(rig, site):
    rig.write_site(SITE + '[readers.yard]\ntype = "ix6"\nport = "absent"\ndoor = "yard"\n' + STRIKE)
    assert "cannot be held open" in await site.refused("doors rules yard --hold-open always")
    assert "cannot be held open" in await site.refused("doors hold-open yard")
    assert "no keypad" in await site.refused("doors rules yard --pin always")
    assert "no effect at yard" in (await site.run(f"holders set {ANN} --longer-unlock")).stderr


async def test_an_edit_leaves_alone_what_it_does_not_name(site):
    await site.run("schedules add day mon-fri 08:00-17:00 sat 09:00-12:00")
    await site.run("doors rules front --hold-open day --first-person --passback soft --passback-time 90s")
    changed = await site.run("doors rules front --pin day --hold-open never")
    assert changed.stdout == "front: PIN: day; anti-passback: soft, for 90 s\n"
    assert (await site.run("doors rules front --clear")).stdout == "front: no rules\n"
    assert "mon-fri 08:00-17:00; sat 09:00-12:00" in (await site.run("schedules list")).stdout

    await site.run(f"holders set {ANN} --longer-unlock --valid-until 2030-01-01 --disabled")
    (holder,) = await site.json(f"holders set {ANN} --valid-until none --name Zoë")
    assert [holder[key] for key in ("longer_unlock", "enabled", "valid_until", "groups")] == [
        *(True, False, None, ["everywhere"])
    ]
    assert await site.json("holders list") == [holder]
    assert "118:1603" in (await site.run("holders show Zoë")).stdout
    await site.run("holders remove Zoë")
    assert await site.json("cards list") == []


async def test_a_long_roll_call_arrives_whole_and_is_reset(rig, site, caplog):
    ids = [f"member-{number}" for number in range(5000)]
    await rig.start()
    records = rig.controller.records
    await records.database.commit(Change(holders={each: Holder(each, each) for each in ids}))
    for each in ids:
        records.remember("inside", each, {"door": "front", "at": {"wall": 1.0}})
    await rig.restart()
    assert sorted(each.holder for each in await rig.call(op.GetRollCall())) == sorted(ids)
    assert (await rig.call(op.GetSnapshot())).standing.inside.keys() == set(ids)
    await site.run("passback reset --all")
    assert await rig.call(op.GetRollCall()) == []
    assert not caplog.records


async def test_a_group_that_gains_a_member_while_it_is_searched_is_not_deleted(rig, site, monkeypatch):
    await site.run("groups add staff front")
    await rig.start()
    database, search, joining = rig.controller.records.database, references.members, []

    def search_during_a_change(group, roster):
        yield from search(group, roster)
        if not joining:
            joining.append(database.commit(Change(holders={"7": Holder("7", "Late", ("staff",))})))

    monkeypatch.setattr(references, "members", search_during_a_change)
    assert 'used by holder "Late"' in await site.refused("groups remove staff")
