"""What people type, and the files that they hand over."""

import io
import re
import tempfile
import zipfile
import zlib
from datetime import date
from functools import cache
from pathlib import Path

import msgspec

from controller import site as site_file
from controller.access import records, wording
from controller.access.roster import Roster
from controller.appliance import boot_file
from controller.site import editing
from controller.store import backup, lists
from hal.cards import spelling
from hal.cards.numbers import READINGS
from tests.bench.sample_data import change_of, folder_with
from tests.fuzz.target import no_refusal, target

ROOT = Path(__file__).parents[2]
RULES = records.Change(
    schedules={"day": records.Schedule("day", (records.Window(("mon", "holiday"), "08:00", "17:30"),))},
    groups={"staff": records.Group("staff", (records.Permit("front", "day"),))},
    holidays={"yule": records.Holiday("yule", date(2030, 12, 25), yearly=True)},
    door_rules={"front": records.DoorRules("front", hold_open="day", passback="soft", passback_seconds=9)},
    interlocks={"lock": records.Interlock("lock", ("front", "back"))},
)
SPELLINGS = """118:1603 h10306:209:57933 em:4B00423C15 w26:2EC0C86 bits:10111011000000110010000110 0x153e12
    hid44:02006EC0C86 hitag:0102A3B4 hid:0102 epc:3005FB63 hyperx:123:9999 track2:12=34 2115890 066,15381"""
LISTS = (
    "Name,Card,Groups,Valid from,Valid until,State,Uses,Holder\n"
    'Zoë,118:1603,staff,2030-01-02,3/4/2031,lost,2,h1\n"Ó, B",em:4B00423C15,,,1 May 2031,,,\n',
    "sep=;\r\nFirst name;Last name;Facility;Number;Expires\r\nA;B;118;1603;47500\r\n",
    "Card Number\tPIN\tFrom\tTo\tFront\n2115890\t\t2030-01-01\t2030-12-31\tY\n",
    "card_id,user_id,facility,firstname,lastname,master\n022a7c24,15890,21,A,B,0\n",
    '{"type":"esp-rfid-userbackup","list":[{"uid":"153e12","username":"A","acctype":1,"validuntil":2145916800}]}',
)


def text(data):
    return data.decode(errors="replace")


@cache
def folder():
    """A small database, which no target changes. The first item keeps it in being."""
    place = tempfile.TemporaryDirectory()
    return place, folder_with(Path(place.name), 3)


@no_refusal()
def use(change):
    """Whatever is let into the database must be fit to show and to export."""
    roster = Roster()
    roster.apply(change)
    for card in roster.cards:
        spelling.search_terms(card)
        spelling.familiar(card)
    for schedule in roster.schedules.values():
        wording.schedule_text(schedule)
    b"".join(lists.export_cards(roster, "csv"))


@target([word.encode() for word in SPELLINGS.split()], "spelling.py:_frame_terms", "spelling.py:_hyperx")
def card_spelling(data):
    for card in spelling.readings(text(data)).values() or [spelling.parse(text(data))]:
        with no_refusal():
            assert spelling.parse(card) == card
            spelling.search_terms(card), spelling.familiar(card)


@target([b"mon-fri 08:00-17:30", b"sat,sun,holiday 22:00-6:00"], "wording.py:window_text")
def schedule_window(data):
    window = wording.parse_window(text(data))
    with no_refusal():
        assert wording.parse_window(wording.window_text(window)) == window


def site_files():
    pages = (page.read_text() for page in sorted(ROOT.glob("docs/**/*.md")))
    return [block.encode() for page in pages for block in re.findall(r"```toml.*\n([^`]*)```", page)]


@target(site_files, "model.py:plan", "editing.py:put_table", "hyperx/settings.py:mistakes", "layout.py:*")
def site(data):
    with tempfile.NamedTemporaryFile(buffering=0) as file:
        file.write(data)
        written = site_file.read_text(Path(file.name))
    parsed = site_file.parse(written)
    with no_refusal():
        parsed.plan(), parsed.claims(), parsed.resting_levels()
        "".join(map(site_file.describe, parsed.warnings))
    editing.put_table(written, ("site",), {**editing.table_values(written, ("site",)), "name": "New"})


@target(
    [
        (ROOT / "image/boot/doorward.txt").read_bytes(),
        "wifi_name = Café\nwifi_password = 'abcdefgh'\nwifi_country=pl\nhostname = door\n"
        "timezone = Europe/Warsaw\nadmin_password = long enough 1\naddress = 10.0.0.2/24\n"
        "gateway = 10.0.0.1\nssh_key = ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIA== me\n[site]\n".encode(),
        "hostname = door\r\n".encode("utf-16"),
    ],
    "boot_file.py:without",
    "zones.py:named_zone",
)
def boot_text(data):
    parsed = boot_file.parse(data)
    parsed.site(), parsed.without([*parsed.values, "site"])
    "".join(parsed.mistakes).encode()


def preview(data, choice=0):
    reading = (None, *READINGS)[choice % 16 % (1 + len(READINGS))]
    options = lists.ImportOptions(reading=reading, date_order=(None, "dmy", "mdy", "ymd")[choice >> 4 & 3])
    found = lists.preview_import(data, folder()[1], options)
    "".join(map(str, (*found.errors, *found.warnings, found.summary)))
    if not found.errors:
        use(found.change)


@target(
    [b"\x10" + each.encode(encoding) for each in LISTS for encoding in ("utf-8", "utf-16", "cp1252")],
    "planning.py:add",
    "sources.py:read_json",
    "sources.py:_card",
    "dates.py:*",
)
def card_list(data):
    preview(data[1:], sum(data[:1]))


def members(archive):
    with zipfile.ZipFile(io.BytesIO(archive)) as opened:
        return {name: opened.read(name) for name in opened.namelist()}


def repacked(archive, data, seal=bytes):
    """The first byte chooses the member that the rest replaces; or, if it is 255, the whole archive."""
    if data[:1] in (b"", b"\xff"):
        return data[1:]
    contents, packed = members(archive), io.BytesIO()
    name = list(contents)[data[0] % len(contents)]
    contents[name] = seal(data[1:]) if name == "cards.json" else data[1:]
    with zipfile.ZipFile(packed, "w") as opened:
        for name, content in contents.items():
            opened.writestr(name, content)
    return packed.getvalue()


def unpacked(archive):
    return [b"\xff" + archive, *(bytes([n]) + part for n, part in enumerate(members(archive).values()))]


def sample_roster():
    roster = Roster()
    roster.apply(RULES)
    roster.apply(change_of(3))
    return roster


@cache
def workbook():
    return b"".join(lists.export_cards(sample_roster(), "xlsx"))


@target(lambda: unpacked(workbook()), "workbook.py:_text", "planning.py:add")
def card_workbook(data):
    preview(repacked(workbook(), data))


def resealed(document):
    body = document.partition(b'"seal"')[0]
    return body + b'"seal":{"1":{"crc32":%d}}}\n' % zlib.crc32(body)


@cache
def saved_backup():
    return (ROOT / "tests/controller/store/format-1/backup.zip").read_bytes()


@target(lambda: unpacked(saved_backup()), "checks.py:check_windows", "export.py:export_cards")
def backup_file(data):
    restored = backup.read_backup(io.BytesIO(repacked(saved_backup(), data, resealed)))
    msgspec.json.encode(restored.summary)
    use(restored.change)
