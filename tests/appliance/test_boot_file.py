import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import site
from controller.appliance import boot_file

TEMPLATE = Path(__file__).parents[2] / "image/boot/doorward.txt"
KEY = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAABAgMEBQYHCAkKCwwNDg8QERITFBUWFxgZGhscHR4f"


def parse(text):
    return boot_file.parse(text.encode())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_it_reads_the_same_however_it_was_saved(encoding, newline):
    lines = ["hostname = gate", "# café", "", "[doors.a]", 'lock = "gpio17"']
    file = boot_file.parse(newline.join(lines).encode(encoding))
    assert (file.values, file.mistakes, file.site()) == (
        {"hostname": "gate"},
        [],
        '[doors.a]\nlock = "gpio17"',
    )


@pytest.mark.parametrize(
    ("line", "key", "value"),
    [
        ("HostName=Front-Door.local  # by the lift", "hostname", "front-door"),
        ("wifi name = “Café Łąka”", "wifi_name", "Café Łąka"),
        ('wifi-password = a#b = "c" \\n', "wifi_password", 'a#b = "c" \\n'),
        ('admin_password = "  spaces kept "', "admin_password", "  spaces kept "),
        ("wifi_country = pl", "wifi_country", "PL"),
        ("address = 10.1.2.3/255.255.0.0", "address", "10.1.2.3/16"),
        ("dns = 10.0.0.1, 10.0.0.2", "dns", "10.0.0.1 10.0.0.2"),
    ],
)
def test_settings_as_people_type_them(line, key, value):
    assert parse(line).values == {key: value}


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("hostname = front door", "letters, digits and hyphens"),
        ("timezone = Europe/Warsav", 'did you mean "Europe/Warsaw"'),
        ("timezone = ../../etc/passwd", "timezone:"),
        ("address = 192.168.1.50", "as in 192.168.1.50/24"),
        ("address = 192.168.1.0/24", "no machine can have"),
        ("gateway = router", "as 192.168.1.1"),
        ("wifi_password = hunter2", "8 to 63"),
        ("wifi_pasword = hunter2", 'did you mean "wifi_password"'),
        ("admin_password: hunter2", "key = value"),
        (f"ssh_key = {KEY[:-4]}", ".pub file"),
        ("ssh_key = -----BEGIN OPENSSH PRIVATE KEY-----", ".pub file"),
        (f'ssh_key = command="x" {KEY}', ".pub file"),
        ("wifi_country = DE", "set twice"),
    ],
)
def test_a_mistake_is_explained_and_spoils_nothing_else(line, advice):
    file = parse(f"wifi_country = PL\n{line}\nadmin_name = alice")
    [mistake] = file.mistakes
    assert mistake.startswith("line 2: ")
    assert advice in mistake
    assert "hunter2" not in mistake
    assert (file.values, file.ssh_keys) == ({"wifi_country": "PL", "admin_name": "alice"}, [])


def test_a_name_in_a_code_page_is_not_guessed():
    assert "UTF-8" in boot_file.parse("wifi_name = Łąka".encode("cp1250")).mistakes[0]


@pytest.mark.parametrize("data", [b"{\\rtf1 hostname = a}", b"hostname = a\n" * 30_000])
def test_what_is_not_a_boot_file_is_refused_whole(data):
    file = boot_file.parse(data)
    assert (file.values, len(file.mistakes)) == ({}, 1)


def test_several_ssh_keys_lose_their_comments():
    assert parse(f"ssh_key = {KEY} me@laptop\nssh_key = {KEY}").ssh_keys == [KEY, KEY]


def test_the_wifi_key_is_that_of_the_standard():
    key = "f42c6fc52df0ebef9ebb4b90b38a5f902e83fe1b135a70e23aed762e9710a12e"  # IEEE 802.11's test vector
    assert boot_file.wifi_key("IEEE", "password") == key == boot_file.wifi_key("other", key)


def test_the_shipped_file_sets_nothing_and_each_of_its_examples_works():
    text = TEMPLATE.read_text()
    untouched = parse(text)
    assert (untouched.values, untouched.site(), untouched.mistakes) == ({}, None, [])
    assert set(re.findall(r"^# (\w+) =", text.partition("# [")[0], re.MULTILINE)) == set(boot_file.CHECKS)
    file = parse(re.sub(r"^# (?=\w+ =|\[)", "", text, flags=re.MULTILINE))
    assert file.mistakes == []
    assert list(site.parse(file.site()).doors) == ["front"]


@given(st.sampled_from(list(boot_file.CHECKS)), st.binary(max_size=40) | st.text(max_size=40).map(str.encode))
def test_no_value_crashes_it_or_spans_lines(key, value):
    file = boot_file.parse(f"{key} = ".encode() + value)
    assert not any("\n" in value or "\r" in value for value in file.values.values())
