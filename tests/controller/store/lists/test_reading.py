"""A file as people really save it reads like a clean one, and one that is ambiguous is never guessed."""

import io
import zipfile
from datetime import date, time

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from controller.store.lists import MOST_ROWS, ImportOptions, preview_import, workbook
from hal.errors import BadInput

CLEAN = "Name,Card,Valid until\nZoë Łącka,21:15890,2030-12-31\nSam Okafor,90:324,\n"
EXPECTED = [("Zoë Łącka", "w26:22A7C24", date(2030, 12, 31)), ("Sam Okafor", "w26:0B40288", None)]


@pytest.fixture
def read(folder):
    def read(data, **options):
        return preview_import(
            data.encode() if isinstance(data, str) else data, folder, ImportOptions(**options)
        )

    return read


def rows(preview):
    assert preview.errors == []
    change = preview.change
    return [
        (change.holders[record.holder].name, card, record.valid_until)
        for card, record in change.cards.items()
    ]


def xlsx(*sheets):
    book, packed = openpyxl.Workbook(), io.BytesIO()
    for sheet in sheets:
        page = book.create_sheet()
        for row in sheet:
            page.append(row)
    book.save(packed)
    return packed.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        *map(CLEAN.encode, ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1250")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", " , ")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", ",,\n\n,,,,\n")),
        "sep=;\r\n" + CLEAN.replace(",", ";"),
        "Cards\nAs of May, 2030\n\n" + CLEAN,
        CLEAN.replace("Name,Card,Valid until", "NAME ,card_number,Expiry date (optional)"),
        CLEAN.replace("Sam", "Name,Card,Valid until\n# left in May\nSam"),
        CLEAN.replace("90:324,", "90:324") + "\x1a",
        CLEAN.replace("21:15890", "'21:15890").replace("90:324", '="90:324"'),
        CLEAN.replace("Zoë ", "Zoe\u0308\u00a0").replace("Sam Okafor", '"Sam\nOkafor"'),
        "First name,Surname,Facility,Card,Until\nZoë,Łącka,21,15890,2030-12-31\nSam,Okafor,90,324,never\n",
        xlsx(
            [["Read me"]],
            [["Members"], [], ["Name", "Card", "Until"], ["Zoë Łącka", "21:15890", date(2030, 12, 31)],
             ["Sam Okafor", "90:324"]],
        ),
    ],
    ids=lambda _: "",
)  # fmt: skip
def test_it_reads_like_the_clean_file(read, data):
    assert rows(read(data)) == EXPECTED


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Zoë Müller", "cp1252"),
        ("Søren Ærø", "cp1252"),
        ("Jiří Dvořák", "cp1250"),
        ("Иван Петров", "cp1251"),
        ("Çağrı Yılmaz", "cp1254"),
        ("山田 さとう", "cp932"),
    ],
)
def test_the_likeliest_code_page_is_used_and_named(read, name, encoding):
    preview = read(f"Name,Card\n{name},1:9\n".encode(encoding))
    assert rows(preview)[0][0] == name
    assert encoding in preview.warnings[0].message
    assert "--encoding" in preview.warnings[0].message


def test_another_code_page_can_be_chosen(read):
    assert rows(read("Name,Card\nGyőző,1:9\n".encode("cp1250"), encoding="cp1250"))[0][0] == "Győző"
    for name in ("klingon", "hex"):
        with pytest.raises(BadInput, match="no encoding"):
            read(CLEAN, encoding=name)


@pytest.mark.parametrize(
    "spelling",
    ["2030/12/31", "31/12/2030", "12/31/2030", "31.12.2030", "31.12.30", "31-Dec-30", "31 December 2030",
     '"Dec 31st, 2030"', "20301231", "47848", "2030-12-31 00:00:00", "2030-12-31T23:59:59Z",
     "12/31/2030 11:59 PM", "1924991999", "2031-01-01 09:00"],
)  # fmt: skip
def test_date_spellings(read, spelling):
    assert rows(read(CLEAN.replace("2030-12-31", spelling))) == EXPECTED


def test_the_order_of_day_and_month_comes_from_the_file_or_the_user(read):
    doubtful = "Card,Until\n1:9,01/02/2030\n"
    preview = read(doubtful)
    assert "1 February 2030 (--date-order dmy) or 2 January 2030" in str(preview.errors[0])
    assert preview.asks == {"date_order": ["dmy", "mdy"]}
    assert rows(read(doubtful, date_order="mdy"))[0][2] == date(2030, 1, 2)
    assert rows(read(doubtful + "1:10,13/02/2030\n"))[0][2] == date(2030, 2, 1)
    assert "both ways" in str(read(doubtful + "1:10,13/02/2030\n1:11,02/13/2030\n").errors[0])


def test_a_bare_number_needs_its_reading(read):
    preview = read("Card\n2115890\n")
    assert "21:15890" in preview.errors[0].message
    assert "facility-number" in preview.asks["reading"]
    for cell in ("2115890", "2115890.0", '"2,115,890"', "2 115 890", "２１１５８９０"):
        assert rows(read(f"Card\n{cell}\n", reading="facility-number"))[0][1] == "w26:22A7C24"
    assert rows(read(xlsx([["Card"], [2115890]]), reading="facility-number"))[0][1] == "w26:22A7C24"
    assert rows(read("Card\n0004340757\n", reading="track2"))[0][1] == "track2:0004340757"


@pytest.mark.parametrize(
    "data",
    ["Card\n1.23E+11\n", "Card;Name\n1,23E+11;\n", "Card\n21:15:00\n",
     xlsx([["Card"], [1234567890123456789]]), xlsx([["Card"], [time(21, 15)]])],
    ids=["rounded", "rounded with a comma", "time", "rounded in xlsx", "time in xlsx"],
)  # fmt: skip
def test_a_card_that_a_spreadsheet_has_ruined_is_refused(read, data):
    (error,) = read(data, reading="track2").errors
    assert str(error).startswith("row 2: ")
    assert "Format the column as text" in error.message


def test_every_bad_row_is_named_and_none_is_imported(read):
    bad = ["A,,", "B,999:1,", "C,1:1,31/02/2030", "Smith, D,1:2,2030-01-01", "E\x1b,1:3,", "F,21:15890,"]
    preview = read(CLEAN + "\n".join(bad))
    assert [error.row for error in preview.errors] == [4, 5, 6, 7, 8, 9]
    assert not preview.change.cards


def test_columns_can_be_mapped(read):
    data = CLEAN.replace("Name,Card,Valid until", "Osoba,Karta,Ważna do")
    assert read(data).asks["columns"] == ["Osoba", "Karta", "Ważna do"]
    assert rows(read(data, columns={"osoba": "name", "Karta": "card", "3": "valid_until"})) == EXPECTED
    assert (
        rows(read(CLEAN.partition("\n")[2], columns={"1": "name", "2": "card", "3": "valid_until"}))
        == EXPECTED
    )
    assert "both look like card" in read("Card,Tag\n1:1,1:2\n").errors[0].message
    with pytest.raises(BadInput, match="no column"):
        read(data, columns={"Nothing": "card"})


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"", "empty"),
        (b"\x89PNG\0\0\0\rIHDR", "not a text file"),
        (b"PK\x03\x04rubbish", "not an xlsx"),
        (b"\xd0\xcf\x11\xe0", "old"),
        (b'{"users": []}', "ESP-RFID"),
        (CLEAN.encode() + b"\xff", "line 4"),
        (b'Card,Notes\n1:1,"open\n1:2,\n', "row 2: a quotation mark"),
        (b"Card\n" + b"," * 2_000_000, "a line is over the limit"),
        (b"Card\n" + b"1:1\n" * (MOST_ROWS + 1), "limit of 300,000 rows"),
        (xlsx([["Card", "Until"], ["1:1", "=TODAY()"]]), "B2 is a formula"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_is_refused(read, data, complaint):
    with pytest.raises(BadInput, match=complaint):
        read(data)


def test_a_workbook_that_unpacks_to_too_much_is_refused(read, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_UNPACKED_BYTES", 10**6)
    packed = io.BytesIO(xlsx([["Card"]]))
    with zipfile.ZipFile(packed, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/more.xml", bytes(10**6))
    with pytest.raises(BadInput, match="unpacks"):
        read(packed.getvalue())


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(
    st.integers(0, len(CLEAN)),
    st.binary(max_size=8) | st.text("0123456789:/-,;\"'\n", max_size=12).map(str.encode),
)
def test_noise_gives_a_result_or_a_clear_error(read, place, noise):
    data = CLEAN.encode()
    try:
        preview = read(data[:place] + noise + data[place:])
    except BadInput:
        return
    assert not (preview.errors and preview.change.cards)
