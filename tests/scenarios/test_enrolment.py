"""Master-card enrolment, from the serial line to the disk."""

import asyncio
import threading

import pytest

from controller.admin import operations as op
from controller.store import disk
from controller.store.storage import read_roster
from hal.sim.ix6 import SimulatedIx6
from tests.waiting import until

MASTER, NEW, OTHER = "em:0100000001", "em:4B00423C15", "w26:2EC0C86"
CARD_EVENTS = ("master_set", "enrolled", "removed", "granted", "denied")
AWAY_SECONDS = 0.05


class Door:
    def __init__(self, rig):
        self.rig = rig
        self.reader = SimulatedIx6()
        self.wire = rig.wire(self.reader)

    async def start(self, away_seconds=AWAY_SECONDS):
        await self.rig.start(f"""
            [site]
            reset_button = "gpio21"
            reset_seconds = 0.1
            [readers.front]
            type = "ix6"
            port = "{self.wire.port}"
            latency_seconds = 2
            door = "front"
            enrol = true
            away_seconds = {away_seconds}
            led = "gpio12"
            [doors.front]
            lock = "front.strike1"
        """)

    async def show(self, card, kind, **fields):
        await asyncio.sleep(AWAY_SECONDS)  # since the last event, and so since the card was last seen
        self.reader.present(card)
        return await self.rig.event(kind, card=card, **fields)

    async def after_master(self, card, kind, **fields):
        await asyncio.sleep(AWAY_SECONDS)
        self.reader.present(MASTER)
        return await self.show(card, kind, **fields)


@pytest.fixture
async def door(rig):
    door = Door(rig)
    await door.start()
    await door.show(MASTER, "master_set")
    return door


async def test_the_master_adds_a_card_and_removes_it_and_neither_opens_the_door(rig, door):
    await door.after_master(NEW, "enrolled")
    assert NEW in read_roster(rig.folder)[0].cards
    assert door.reader.pulses == []
    await door.show(NEW, "granted")
    await door.after_master(NEW, "removed")
    await door.show(NEW, "denied", reason="unknown_card")
    assert await rig.kinds(*CARD_EVENTS) == ["master_set", "enrolled", "granted", "removed", "denied"]
    assert door.reader.pulses == ["strike1"]


async def test_the_card_after_an_enrolment_is_an_ordinary_one(door):
    await door.after_master(NEW, "enrolled")
    await door.show(OTHER, "denied", reason="unknown_card")


async def test_a_card_left_on_the_reader_is_enrolled_once(rig):
    door = Door(rig)
    await rig.cli("cards", "add", MASTER, "--master")
    await door.start(away_seconds=60)
    for card in (MASTER, MASTER, NEW, NEW, NEW, MASTER, NEW, OTHER):
        door.reader.present(card)
    await rig.event("denied", card=OTHER)
    await until(lambda: NEW in rig.controller.records.roster.cards)
    await rig.stop()
    assert sorted(await rig.kinds("enrolled", "removed", "granted")) == ["enrolled"]


async def test_deleting_every_card_does_not_make_the_next_one_the_master(rig, door):
    await rig.call(op.RemoveHolder(rig.controller.records.roster.cards[MASTER].holder))
    await rig.restart()
    await door.show(NEW, "denied", reason="unknown_card")


@pytest.mark.parametrize("also_removed", [False, True])
async def test_no_card_brings_back_one_that_an_admin_disabled(rig, door, also_removed):
    await rig.add(NEW)
    await rig.cli("cards", "disable", NEW)
    if also_removed:
        await rig.cli("cards", "remove", NEW)
    for _ in range(2):
        await door.after_master(NEW, "enrolment_cancelled", reason="disabled")
    await door.show(NEW, "denied")


async def test_a_removed_card_keeps_its_holder(rig, door):
    await rig.add(NEW, "Zoë Łącka")
    await door.after_master(NEW, "removed", name="Zoë Łącka")
    await door.after_master(NEW, "enrolled")
    await door.show(NEW, "granted", name="Zoë Łącka")


async def test_an_enrolment_is_confirmed_only_once_it_is_on_disk(rig, door, monkeypatch):
    writing, may_finish, write_all = threading.Event(), threading.Event(), disk.write_all

    def slow(*arguments):
        writing.set()
        may_finish.wait()
        write_all(*arguments)

    await rig.add(OTHER)
    await rig.event("enrolled", card=OTHER)
    monkeypatch.setattr(disk, "write_all", slow)
    try:
        await asyncio.sleep(AWAY_SECONDS)
        door.reader.present(MASTER)
        door.reader.present(NEW)
        await until(writing.is_set)
        await door.show(OTHER, "granted")  # the door does not wait for the disk
        assert [event.card for event in await rig.events("enrolled")] == [OTHER]
    finally:
        may_finish.set()
    await rig.event("enrolled", card=NEW)


async def test_a_factory_reset_saves_a_backup_that_undoes_it(rig, door):
    await rig.add(OTHER)
    await rig.cli("factory-reset", "--yes")
    assert await rig.json_lines("cards", "list") == []
    await door.show(NEW, "master_set")
    (backup,) = rig.folder.backups.iterdir()
    await rig.cli("restore", backup, input="y\n")
    await door.show(OTHER, "granted")


async def test_the_reset_button_resets_when_it_is_held(rig, door):
    rig.pin("gpio21").drive_low()
    await rig.event("factory_reset", by="reset button")
    assert rig.status().awaiting_master
    assert len(list(rig.folder.backups.iterdir())) == 1


async def test_nothing_is_reset_if_the_backup_fails(rig, door):
    rig.folder.backups.rmdir()
    rig.folder.backups.write_text("in the way")
    await rig.cli("factory-reset", "--yes", exit_code=1)
    assert MASTER in read_roster(rig.folder)[0].cards
