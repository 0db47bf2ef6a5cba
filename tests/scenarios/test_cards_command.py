"""The commands on cards and events, which behave alike with the service running and stopped."""

import pytest

from controller.cli.main import COMMANDS


@pytest.fixture(params=["running", "stopped"])
async def site(request, rig):
    if request.param == "running":
        await rig.start("")
    return rig


async def test_a_card_is_added_listed_and_removed_under_any_spelling(site):
    await site.cli(
        "cards", "add", "HID44:02006ec0c86", "--name", " Zoë  Łącka", "--valid-until", "2030-12-31"
    )
    (row,) = await site.json_lines("cards", "list")
    expected = {"card": "w26:2EC0C86", "name": "Zoë Łącka", "master": False, "enabled": True}
    assert row.items() >= (expected | {"valid_from": None, "valid_until": "2030-12-31"}).items()
    assert "118:1603" in (await site.cli("cards", "list")).stdout
    await site.cli("cards", "remove", "118:1603")
    assert await site.json_lines("cards", "list") == []


async def test_each_change_is_logged_with_who_made_it(rig):
    await rig.cli("cards", "add", "118:1603")
    await rig.cli("cards", "set", "118:1603", "--name", "Sam", "--valid-from", "2030-01-01")
    await rig.cli("cards", "lost", "118:1603")
    await rig.cli("cards", "lost", "118:1603")  # changes nothing
    events = await rig.json_lines("events")
    assert [event["kind"] for event in events] == [
        "enrolled",
        "card_changed",
        "holder_changed",
        "card_changed",
    ]
    assert all(event["by"].startswith("cli:") for event in events)
    assert await rig.json_lines("events", "--last", 1, "--card", "w26:2ec0c86") == events[-1:]
    assert (await rig.json_lines("cards", "list"))[0]["enabled"] is False


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("add", "2115890"), "w26:22A7C24"),
        (("add", "hid44:02E29A5FB91"), "parity"),
        (("add", "w26:2EC0C86", "--name", "Eve"), "already belongs to Zoë"),
        (("add", "1:9", "--group", "staf"), "no group 'staf'"),
        (("add", "1:9", "--valid-until", "31/12/2030"), "write it as 2030-12-31"),
        (("add", "1:9", "--valid-from", "2031-01-01", "--valid-until", "2030-01-01"), "is before"),
        (("add", "1:9", "--name", "\x1b[2J"), "control character"),
        (("add", "1:9", "--name", "caf\udce9"), "not valid Unicode"),
        (("add", "1:9", "--name", "x" * 201), "at most 200"),
        (("add", "1:9", "--uses", "0"), "from 1 to"),
        (("add", "1:9", "--holder", "nobody"), "no holder"),
        (("remove", "1:9"), "not in the card list"),
    ],
)
async def test_bad_input_names_its_cause_and_changes_nothing(site, words, cause):
    await site.cli("cards", "add", "118:1603", "--name", "Zoë")
    before = await site.json_lines("cards", "list")
    assert cause in (await site.cli("cards", *words, exit_code=2)).stderr
    assert await site.json_lines("cards", "list") == before


async def test_a_bare_number_is_taken_once_its_reading_is_named(rig):
    await rig.cli("cards", "add", "2115890", "--reading", "facility-number")
    assert (await rig.json_lines("cards", "list"))[0]["card"] == "w26:22A7C24"


async def test_a_card_can_be_revoked_while_the_site_file_is_wrong(rig):
    await rig.cli("cards", "add", "118:1603")
    rig.write_site("[doors")
    await rig.cli("cards", "remove", "118:1603")
    assert await rig.json_lines("cards", "list") == []


async def test_a_command_that_needs_the_service_says_so(rig):
    rig.write_site('[doors.lab]\nlock = "gpio17"')
    assert "not running" in (await rig.cli("status", exit_code=1)).stderr
    assert "not running" in (await rig.cli("unlock", "lab", exit_code=1)).stderr
    assert "lab" in (await rig.cli("unlock", "lob", exit_code=2)).stderr


async def test_a_mistake_in_the_site_file_is_named_before_any_pin_is_touched(rig):
    rig.write_site('[doors.a]\nlock = "gpio17"\n[doors.b]\nlock = "gpio17"')
    assert "doors.b.lock: gpio17 is taken" in (await rig.cli("check", exit_code=2)).stderr
    with pytest.raises(ValueError, match="gpio17 is taken"):
        await rig.start()
    assert rig.pin("gpio17").function == "input"


@pytest.mark.parametrize("command", [*COMMANDS, "web", "admins"])
async def test_every_command_has_help_and_takes_config_and_data(rig, command):
    shown = (await rig.cli(command, "--help")).stdout
    assert "--config" in shown
    assert "--data" in shown
