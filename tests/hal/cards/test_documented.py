"""The examples in docs/cards.md are true."""

import re
from pathlib import Path

from hal.cards.formats import BUILT_IN
from hal.cards.numbers import READINGS
from hal.cards.spelling import parse

PAGE = (Path(__file__).parents[3] / "docs/cards.md").read_text()


def test_each_spelling_is_the_card_beside_it():
    rows = re.findall(r"^\| `([^`]+)` \| `([^`]+)` \|$", PAGE, re.MULTILINE)
    assert len(rows) >= 6
    assert [parse(spelling) for spelling, _ in rows] == [card for _, card in rows]


def test_every_format_and_reading_is_listed():
    assert [name for name in (*BUILT_IN, *READINGS) if f"`{name}`" not in PAGE] == []
