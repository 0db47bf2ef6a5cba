import json

import pytest
from click.testing import CliRunner

from controller.cli.main import doorward


@pytest.fixture
def decode(tmp_path):
    places = {"DOORWARD_CONFIG": str(tmp_path / "site.toml"), "DOORWARD_DATA": str(tmp_path / "data")}
    return lambda *words: CliRunner().invoke(doorward, ["decode", *words], env=places)


def test_json_holds_the_card_and_its_forms_with_no_site_file(decode):
    found = json.loads(decode("--json", "HID44:02006ec0c86").stdout)
    assert (found["card"], found["forms"]) == ("w26:2EC0C86", {"h10301": "118:1603"})


@pytest.mark.parametrize(
    ("spelling", "shown"),
    [
        ("118:1603", ["w26:2EC0C86", "118:1603", "02006EC0C86", "10111011000000110010000110"]),
        ("em:01026F6C3A", ["0040856634", "111,27706"]),
        ("w40:1", ["w40:0000000001", "none has this length"]),
    ],
)
def test_table_shows_each_spelling(decode, spelling, shown):
    table = decode(spelling).stdout
    assert [text for text in shown if text not in table] == []


def test_bare_number_needs_its_reading(decode):
    refused = decode("--json", "2115890")
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert "facility-number: w26:22A7C24 (21:15890)" in refused.stderr
    assert "21:15890" in decode("2115890", "--reading", "facility-number").stdout


def test_site_formats_are_used(decode, tmp_path):
    (tmp_path / "site.toml").write_text('[formats.acme]\nbits = 40\nfacility = "0-15"\nnumber = "16-39"\n')
    found = json.loads(decode("--json", "acme:1:2").stdout)
    assert (found["card"], found["forms"]) == ("w40:0001000002", {"acme": "1:2"})
