"""Whoever runs the broker can record, resend and make up messages. None of that may change a list."""

import pytest
from msgspec.structs import replace

from controller.admin import operations as op
from controller.fleet import messages
from controller.fleet.key import FleetKey, Forged
from hal.errors import BadInput
from tests.controller.fleet.site import many
from tests.waiting import until

ANN = "118:1603"
CHANGES, TO_ANNEX = "doorward/hq/fleet/changes", "doorward/hq/fleet/to/annex"


async def test_nothing_recorded_brings_a_revoked_card_back(fleet, look):
    seen, hq = look(), fleet.hq
    await hq.add(ANN)
    annex = await fleet.join("annex")  # a whole list with the card is on record
    for state in ("disabled", "active"):  # and so is a change that enables it
        await hq.call(op.EditCard(ANN, state=state))
    await fleet.level("annex")
    recorded = [message for message in seen.messages if message[0] in (CHANGES, TO_ANNEX)]
    await hq.call(op.EditCard(ANN, state="lost"))
    await fleet.level("annex")
    await hq.stop()

    for _ in ("running on", "restarted, and asking for the list"):
        changes = []
        annex.controller.on_roster.append(changes.append)
        for topic, payload in recorded:
            seen.publish(topic, payload)
        seen.publish(CHANGES, b"the end")
        await annex.event("fleet_message_refused")
        assert (changes, await annex.verdict(ANN)) == ([], "lost")
        asked = len(seen.on("doorward/hq/fleet/from/annex"))
        await annex.restart()
        await until(lambda: len(seen.on("doorward/hq/fleet/from/annex")) > asked)  # noqa: B023


async def test_only_the_source_can_make_the_next_change(fleet, look):
    seen = look()
    annex = await fleet.join("annex")
    own, shared = FleetKey.load(fleet.hq.folder), FleetKey.parse(fleet.key)
    await fleet.hq.add(ANN)
    await until(lambda: annex.roster.cards and isinstance(last(seen, shared), messages.Update))
    stamp = last(seen, shared).stamp
    update = messages.Update(replace(stamp, number=stamp.number + 1), many(1))
    good = messages.pack(own, CHANGES, update)
    for forged in (
        messages.pack(FleetKey.of_source(), CHANGES, update),
        FleetKey.of_source().sign(CHANGES, shared.seal(CHANGES, shared.unseal(CHANGES, good[64:]))),
        messages.pack(own, "doorward/elsewhere/fleet/changes", update),
        good[:-1] + bytes([good[-1] ^ 1]),
        b"",
    ):
        seen.publish(CHANGES, forged)
        await annex.event("fleet_message_refused")
    assert len(annex.roster.cards) == 1
    seen.publish(CHANGES, good)
    await until(lambda: len(annex.roster.cards) == 2)


def last(seen, key):
    return messages.from_source(key, CHANGES, seen.on(CHANGES)[-1]) if seen.on(CHANGES) else None


async def test_a_new_key_shuts_a_follower_out_until_it_joins_again(fleet):
    annex = await fleet.join("annex")
    key = (await fleet.hq.cli("fleet", "key", "--new", input="y\n")).stdout.split()[-1]
    await fleet.hq.add(ANN)
    await annex.event("fleet_message_refused")
    assert not annex.roster.cards
    await until(lambda: "does not fit the key" in (annex.status().mqtt.trouble or ""))
    await annex.cli("fleet", "join", input=key)
    await until(lambda: annex.roster.cards)
    assert "run this on" in (await annex.cli("fleet", "key", exit_code=2)).stderr
    assert key not in str(await annex.events() + await fleet.hq.events())
    assert (annex.folder.secrets / "fleet.key").stat().st_mode & 0o077 == 0


def test_a_key_survives_being_mailed_but_not_being_mistyped():
    source = FleetKey.of_source()
    text = source.text(signing=False)
    follower = FleetKey.parse(f"\ufeff {text[:70]}\r\n{text[70:]}\r\n")
    assert not follower.signs
    assert follower.text(signing=True) == text
    assert FleetKey.parse(source.text(signing=True)).text(signing=False) == text
    for wrong in (text[:-1], text + "A", text[:30] + "AB"[text[30] == "A"] + text[31:], "żółć"):
        with pytest.raises(BadInput):
            FleetKey.parse(wrong)
    with pytest.raises(Forged):  # one follower's words cannot be passed off as another's
        source.unseal("doorward/hq/fleet/from/shed", follower.seal("doorward/hq/fleet/from/annex", b"{}"))
