import asyncio
import errno
import random
import shutil

import pytest

from controller.access.records import Change
from controller.admin import operations as op
from controller.admin.edits import Conflict
from controller.fleet.archive import find_events
from controller.store.errors import InForceButNotSaved
from controller.store.journal import Journal
from controller.store.storage import read_roster
from tests.controller.fleet.site import many
from tests.waiting import until

ANN, BOB, MASTER = "118:1603", "118:1604", "118:1"
ANN_CARD = "w26:2EC0C86"


async def test_a_card_added_and_revoked_at_the_source_holds_at_every_door(fleet):
    await fleet.hq.add(BOB, "Bob")
    followers = [await fleet.join("annex"), await fleet.join("Łódź")]
    await fleet.hq.add(ANN)
    await fleet.level("annex", "Łódź")
    for follower in followers:
        assert [await follower.verdict(ANN), await follower.verdict(BOB)] == ["granted"] * 2
    await fleet.hq.call(op.EditCard(ANN, state="lost"))
    await fleet.level("annex", "Łódź")
    for follower in followers:
        assert await follower.verdict(ANN) == "lost"
        assert await follower.kinds("caught_up") == [
            "caught_up"
        ]  # the two later changes came as they happened

    rows = await fleet.hq.json_lines("fleet")
    assert [(row["id"], row["role"], row["online"], row["behind"], row["doors"]) for row in rows] == [
        (name, role, True, 0, ["front"])
        for name, role in (("hq", "source"), ("annex", "follower"), ("Łódź", "follower"))
    ]
    assert "up to date" in (await followers[0].cli("fleet")).stdout
    await until(lambda: len(find_events(fleet.hq.folder, kinds=["denied"], text="lacka lost")) == 2)
    denied = await fleet.hq.json_lines("fleet", "events", "--controller", "Łódź", "--kind", "denied")
    assert [(line["controller"], line["event"]["card"]) for line in denied] == [("Łódź", ANN_CARD)]
    assert (await fleet.hq.cli("fleet", "events", "-n", 2)).stdout.count("\n") == 2


async def test_doors_of_one_name_are_told_apart_and_pins_work_unseen(fleet, look):
    seen, hq = look(), fleet.hq
    annex, shed = await fleet.join("annex"), await fleet.join("shed")
    await hq.cli("groups", "add", "annexers", "annex.front")
    await hq.cli("groups", "add", "office", "front")
    ann = await hq.add(ANN, groups=("annexers",))
    await hq.add(BOB, groups=("office",))
    await hq.call(op.SetPin(ann.holder, "4821"))
    await hq.cli("doors", "rules", "annex.front", "--pin", "always")
    await fleet.level("annex", "shed")
    assert await annex.verdict(ANN, "4821#") == "granted"
    assert [await member.verdict(ANN) for member in (hq, shed)] == ["no_permit"] * 2
    assert [await member.verdict(BOB) for member in (hq, annex, shed)] == [
        "granted",
        "no_permit",
        "no_permit",
    ]
    assert (set(annex.roster.door_rules), set(shed.roster.door_rules)) == ({"front"}, {"annex.front"})

    caught_up = await annex.kinds("caught_up")
    await annex.restart()
    await fleet.level("annex")
    assert await annex.verdict(ANN, "4821#") == "granted"
    assert await annex.kinds("caught_up") == caught_up
    pin_hash = hq.roster.holders[ann.holder].pin.rpartition("$")[2].encode()
    assert not any(pin_hash in payload for _, payload in seen.messages)
    assert not any(b"epoch" in payload or b"pin_key" in payload for _, payload in seen.messages)

    await hq.stop()  # it still knows its followers' hardware
    for words, says in {
        ("groups", "add", "typo", "annex.back"): "no door",
        ("groups", "add", "typo", "barn.front"): "no door",
        ("doors", "rules", "shed.front", "--passback", "hard"): "direction",
        ("interlocks", "add", "trap", "front", "annex.front"): "one controller",
    }.items():
        assert says in (await hq.cli(*words, exit_code=2)).stderr
    await hq.cli("groups", "add", "sheds", "shed.front")
    await hq.cli("doors", "rules", "shed.front")
    assert (await hq.cli("doors", "list")).stdout.count("at a follower") == 2


async def test_a_follower_refuses_edits_and_says_where_to_make_them(fleet):
    ann = await fleet.hq.add(ANN)
    await fleet.hq.add(MASTER, master=True)
    annex = await fleet.join("annex")
    assert await annex.verdict(MASTER) == "master_card"
    assert 'follows "hq"' in (await annex.event("denied")).detail
    assert await annex.verdict(BOB) == "unknown_card"
    assert annex.status().follows == "hq"
    await annex.cli("backup", annex.path / "backup.zip")

    async def refused():
        for request in (
            op.AddCard(BOB),
            op.RemoveCard(ANN),
            op.SetPin(ann.holder, "1234"),
            op.FactoryReset(),
        ):
            with pytest.raises(Conflict, match='follows "hq"'):
                await annex.call(request)
        with pytest.raises(Conflict, match='follows "hq"'):
            await annex.load(many(1))

    await refused()
    await annex.call(op.SetLockdown(True))  # that stays local
    await annex.stop()
    (annex.path / "cards.csv").write_text(f"card,name\n{BOB},Bob\n")
    for _ in ("with its site file", "without"):
        for words in (("cards", "add", BOB, "--name", "Bob"), ("cards", "import", annex.path / "cards.csv")):
            assert 'follows "hq"' in (await annex.cli(*words, exit_code=2)).stderr
        annex.config.unlink(missing_ok=True)
    assert read_roster(annex.folder)[0] == fleet.hq.roster


async def test_an_empty_follower_makes_no_card_its_master(fleet):
    annex = await fleet.join("annex")
    assert not annex.status().awaiting_master
    assert await annex.verdict(ANN) == "unknown_card"
    assert not annex.roster.cards


async def test_joining_saves_the_list_that_it_replaces(fleet):
    await fleet.hq.add(ANN)
    annex = fleet.member("annex")
    following = annex.config.read_text()
    await annex.start(following.replace('source = "hq"', ""))
    await annex.add(BOB, "Bob")
    await annex.call(op.SetSite(following))
    assert "fleet join" in annex.status().mqtt.trouble
    signing = (await fleet.hq.cli("fleet", "key", "--signing")).stdout
    for wrong in ("", fleet.key[:-3], signing):
        await annex.cli("fleet", "join", input=wrong, exit_code=2)
    assert await annex.verdict(BOB) == "granted"
    assert "before-joining" in (await annex.cli("fleet", "join", input=fleet.key)).stdout
    await until(lambda: annex.has_people_of(fleet.hq))
    assert len(list(annex.folder.backups.iterdir())) == 1


async def test_doors_work_with_the_broker_or_the_source_down_and_all_catches_up(fleet, broker):
    hq = fleet.hq
    await hq.add(ANN)
    await hq.add(BOB)
    annex = await fleet.join("annex")
    broker.stop()
    await annex.restart()
    await hq.call(op.RemoveCard(ANN))
    assert await annex.verdict(ANN) == "granted"
    assert (fleet.row("annex").online, fleet.row("annex").behind) == (False, 1)
    await hq.stop()
    broker.start()
    await until(lambda: annex.status().mqtt.online)
    assert await annex.verdict(BOB) == "granted"
    assert "no word from the source" in annex.status().mqtt.trouble
    await hq.start()
    await fleet.level("annex")
    assert await annex.verdict(ANN) == "unknown_card"

    own = await annex.events()
    collected = await until(
        lambda: len(found := find_events(hq.folder, after=0, limit=1000)) >= len(own) - 1 and found
    )
    assert [each.event for each in collected][: len(own) - 1] == own[1:]  # all since it joined, once each

    await annex.stop()
    await hq.event("follower_offline", detail="annex")
    await hq.add(ANN)
    await hq.restart()
    assert "1 change behind" in (await hq.cli("fleet")).stdout
    await hq.cli("fleet", "forget", "annex")
    assert fleet.row("annex") is None
    await hq.cli("fleet", "forget", "annex", exit_code=2)


async def test_a_long_list_comes_in_small_pieces_and_is_applied_whole(fleet, cable, look, monkeypatch):
    monkeypatch.setattr("controller.fleet.messages.PATIENCE_SECONDS", 1.0)
    annex, seen, hq = await fleet.join("annex", cable.port), look(), fleet.hq
    sizes = set()
    annex.controller.on_roster.append(lambda _: sizes.add(len(annex.roster.cards)))
    cable.bytes_left = 30_000
    await hq.load(many(3000))
    await annex.event("mqtt_offline")
    await hq.call(op.EditHolder("0000000007", name="Seven"))
    await until(lambda: annex.roster.cards)
    await fleet.level("annex")
    assert (sizes, annex.has_people_of(hq)) == ({3000}, True)
    assert max(map(len, seen.on("doorward/hq/fleet/to/annex"))) < 8000

    cable.plugged = False  # a short absence costs little
    await until(lambda: not fleet.row("annex").online)
    await hq.call(op.RemoveHolder("0000000008"))
    seen.messages.clear()
    cable.plugged = True
    await fleet.level("annex")
    assert annex.has_people_of(hq)
    assert sum(map(len, seen.on("doorward/hq/fleet/to/annex"))) < 10_000

    caught_up = await annex.kinds("caught_up")
    await hq.load(many(3, first=5000))  # and so does a small import
    await until(lambda: "em:0000001388" in annex.roster.cards)
    assert await annex.kinds("caught_up") == caught_up
    await annex.stop()
    assert read_roster(annex.folder)[0] == hq.roster


async def test_followers_follow_a_restore_a_reset_and_a_new_source(fleet):
    hq = fleet.hq
    ann = await hq.add(ANN)
    await hq.call(op.SetPin(ann.holder, "4821"))
    annex = await fleet.join("annex")
    await hq.cli("doors", "rules", "annex.front", "--pin", "always")
    await hq.cli("backup", hq.path / "backup.zip")
    signing = (await hq.cli("fleet", "key", "--signing")).stdout
    await hq.call(op.FactoryReset())
    await until(lambda: not annex.roster.cards)
    await hq.add(BOB)
    await until(lambda: annex.roster.cards)

    await hq.stop()
    shutil.rmtree(hq.folder.path)
    await hq.start()
    assert "no key" in hq.status().mqtt.trouble
    assert await annex.verdict(BOB) == "granted"  # an empty replacement does not empty the fleet
    await hq.cli("restore", hq.path / "backup.zip", input="y\n")
    await hq.cli("fleet", "join", input=signing)
    await fleet.level("annex")
    assert [await annex.verdict(ANN, "4821#"), await annex.verdict(BOB)] == ["granted", "unknown_card"]


async def test_a_revocation_spreads_although_no_disk_takes_it(fleet, monkeypatch):
    await fleet.hq.add(ANN)
    annex = await fleet.join("annex")

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "write", full)
        with pytest.raises(InForceButNotSaved):
            await fleet.hq.call(op.EditCard(ANN, state="lost"))
        await until(lambda: "database_unwritable" in fleet.row("annex").alarms)
        assert await annex.verdict(ANN) == "lost"


async def test_a_revocation_goes_ahead_of_a_long_list_that_a_follower_cannot_save(fleet, monkeypatch):
    monkeypatch.setattr("controller.fleet.follower.RETRY_SECONDS", 0.05)
    hq, write = fleet.hq, Journal.write
    await hq.add(ANN)
    await hq.add(BOB)
    annex = await fleet.join("annex")

    def full_at_the_annex(journal, *arguments):
        if journal._path.is_relative_to(annex.path):
            raise OSError(errno.ENOSPC, "No space left on device")
        write(journal, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "write", full_at_the_annex)
        await hq.load(many(300))
        await until(lambda: "No space" in (fleet.row("annex").trouble or ""))
        for card, state in ((BOB, "lost"), (BOB, "active"), (ANN, "lost")):
            await hq.call(op.EditCard(card, state=state))
        await until(lambda: annex.roster.cards[ANN_CARD].state == "lost")
        assert (await annex.verdict(ANN), len(annex.roster.cards)) == ("lost", 2)
    await until(lambda: annex.has_people_of(hq))


async def test_catching_up_does_not_undo_a_revocation_that_went_ahead(fleet, monkeypatch):
    hq, annex = fleet.hq, await fleet.join("annex")
    card, states, held = "em:0000000007", set(), asyncio.Event()
    commit = annex.controller.records.database.commit_slices

    async def commit_later(*arguments, **options):
        await hq.call(op.EditCard(card, state="lost"))
        await until(lambda: card in annex.roster.cards)
        held.set()
        return await commit(*arguments, **options)

    monkeypatch.setattr(annex.controller.records.database, "commit_slices", commit_later)
    annex.controller.on_roster.append(lambda _: states.add(annex.roster.cards[card].state))
    await hq.load(many(300))
    await held.wait()
    await fleet.level("annex")
    assert (states, annex.has_people_of(hq)) == ({"lost"}, True)


async def test_any_run_of_edits_imports_and_cuts_ends_level(fleet, cable, monkeypatch):
    monkeypatch.setattr("controller.fleet.messages.PATIENCE_SECONDS", 1.0)
    hq, dice = fleet.hq, random.Random(8)
    await hq.load(many(5))
    annex = await fleet.join("annex", cable.port)
    for step in range(60):
        if step % 15 == 3:
            await hq.load(many(dice.choice((3, 250)), first=dice.randrange(3)))
        cable.plugged = dice.random() > 0.1
        await hq.call(op.EditCard(f"em:{dice.randrange(5):010X}", state=dice.choice(("active", "lost"))))
    cable.plugged = True
    await until(lambda: annex.has_people_of(hq))


async def test_a_damaged_follower_heals_and_a_damaged_source_holds_back(fleet):
    hq = fleet.hq
    await hq.add(ANN)
    annex = await fleet.join("annex")

    async def damage(member):
        await member.stop()
        for path in (member.folder.cards, member.folder.previous_cards):
            path.write_text("x")
        await member.start()
        assert member.status().alarms

    await damage(annex)
    await until(lambda: annex.roster.cards)
    await damage(hq)
    await until(lambda: hq.status().mqtt.online and "damaged" in hq.status().mqtt.trouble)
    assert await annex.verdict(ANN) == "granted"
    await hq.load(Change(replace=True, **{name: getattr(many(2), name) for name in ("cards", "holders")}))
    await until(lambda: len(annex.roster.cards) == 2)
