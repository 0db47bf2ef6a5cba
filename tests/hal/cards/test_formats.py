import tomllib

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.cards import names
from hal.cards.formats import BUILT_IN, STANDARD, Fit, Format, Formats
from hal.cards.spelling import familiar, parse
from hal.errors import BadInput

ACME = """
bits = 12
facility = "1-2, 9"
number = "3-7"
ones = "8"
zeros = "10"
parity = [{ bit = 0, odd = "1-11" }, { bit = 11, even = "1-7" }]
"""


def site_format(table):
    return msgspec.convert(tomllib.loads(table), Format)


@given(st.sampled_from(list(BUILT_IN)), st.data())
def test_fields_come_back_and_any_flipped_bit_is_caught(name, data):
    layout = STANDARD.layouts[name]
    facility = data.draw(st.integers(0, layout.facility.largest))
    number = data.draw(st.integers(0, layout.number.largest))
    card = STANDARD.card(name, facility, number)
    assert STANDARD.forms(card)[name] == (f"{facility}:{number}" if BUILT_IN[name].facility else str(number))
    length, bits = names.frame(card)
    flipped = {STANDARD.fit_frame(length, bits ^ 1 << place) for place in range(length)}
    assert flipped == {Fit.FITS if name == "uid32" else Fit.BAD_PARITY}
    if length <= 37:
        assert names.hid44(names.to_hid44(card)) == card


def test_frames_stand_with_the_formats_that_a_reader_accepts():
    assert STANDARD.fit("w26:2EC0C86", ["h10301"]) is Fit.FITS
    assert STANDARD.fit("w37:0584A2B940", ["h10302"]) is Fit.FITS
    assert STANDARD.fit("w26:2EC0C86", ["h10306"]) is Fit.NOT_ACCEPTED
    assert STANDARD.fit("w26:2EC0C87", ["h10306"]) is Fit.BAD_PARITY
    assert STANDARD.fit("w33:000000001") is Fit.UNKNOWN_LENGTH
    assert STANDARD.fit("w33:000000001", ["h10301"]) is Fit.NOT_ACCEPTED
    assert STANDARD.fit("em:4B00423C15") is Fit.FITS


def test_site_format_is_typed_checked_and_shown_like_any_other():
    formats = Formats({"acme": site_format(ACME)})
    card = parse("ACME:5:3", formats)
    assert names.frame(card) == (12, 0b1_10_00011_1_1_0_1)
    assert familiar(card, formats) == "acme:5:3"
    assert formats.fit_frame(12, 0b0_10_00011_0_1_0_1) is Fit.BAD_PARITY  # only the constant bit is wrong


def test_site_format_may_share_a_length():
    formats = Formats({"plain26": site_format('bits = 26\nnumber = "0-25"')})
    assert formats.forms("w26:2EC0C86") == {"h10301": "118:1603", "plain26": "49024134"}
    assert parse("w26:2EC0C87", formats) == "w26:2EC0C87"


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ('"3-7"', '"3-12"', "within bits 0 to 11"),
        ('"3-7"', '"7-3"', "rising"),
        ('"3-7"', '"3..7"', "as a range"),
        ('"3-7"', '"2-7"', "bit 2 is used twice"),
        ('"3-7"', '"4-7"', "bit 3 has no job"),
        ('even = "1-7"', 'even = "0-7"', "cover each other"),
        (', even = "1-7"', "", "even or odd"),
        ("bits = 12", "bits = 300", "256"),
    ],
)
def test_mistake_in_a_format_is_named(right, wrong, cause):
    with pytest.raises(msgspec.ValidationError, match=cause):
        site_format(ACME.replace(right, wrong))


@pytest.mark.parametrize("name", ["h10301", "em", "w26", "26", "Acme", "a:b"])
def test_format_name_cannot_be_mistaken_for_another_spelling(name):
    with pytest.raises(BadInput, match=f"formats.{name}"):
        Formats({name: site_format(ACME)})
