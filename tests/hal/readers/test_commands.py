from datetime import date
from enum import IntEnum, IntFlag
from typing import Annotated

import pytest
from msgspec import Meta, Struct

from hal.errors import BadInput
from hal.readers import commands
from hal.readers.commands import command

Key = Annotated[bytes, Meta(min_length=2, max_length=2, extra={"secret": True})]


class Colour(IntEnum):
    DARK_RED = 1
    GREEN = 2


class Field(IntFlag):
    EM = 1
    HID = 2


class Lamp(Struct):
    colour: Colour
    fields: Field
    data: bytes


class Driver:
    online = None

    @command(wire=False)
    async def set_lamp(self, colour: Colour, fields: Field = Field.EM, *, data: bytes = b"") -> Lamp:
        """Light the lamp.

        It stays lit.
        """
        return Lamp(colour, fields, data)

    @command(name="write", confirm="It is for ever.", wire=False)
    async def write_block(
        self,
        block: Annotated[int, Meta(ge=0, le=31)],
        *words: float,
        verify: bool = True,
        key: Key | None = None,
        days: list[date] | None = None,
    ):
        return [block, words, verify, key, days]


@pytest.mark.parametrize(
    ("line", "result"),
    [
        ("set-lamp DARK_RED", {"colour": "dark-red", "fields": ["em"], "data": ""}),
        (
            "set_lamp --data 0x0a:ff green em,hid",
            {"colour": "green", "fields": ["em", "hid"], "data": "0AFF"},
        ),
        ("write 0x10 -1.5 2 --no-verify", [16, [-1.5, 2], False, None, None]),
        ("write 08 --key=beef --days 2030-01-02", [8, [], True, "BEEF", ["2030-01-02"]]),
    ],
)
async def test_words_become_arguments_and_the_result_plain_data(line, result):
    assert await commands.run(Driver(), line.split()) == result


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "it has: set-lamp, write"),
        ("set-lamb", 'did you mean "set-lamp"'),
        ("write_block 1", "no command"),
        ("set-lamp", "COLOUR is missing"),
        ("set-lamp blue", "dark-red, green"),
        ("set-lamp green em hid", "too many words"),
        ("set-lamp green --data", "needs a value"),
        ("write 32", "from 0 to 31"),
        ("write 1 nan", "a number"),
        ("write 1 --force", "no option --force"),
        ("write 1 --key C0FFEE", "--key cannot be that; expected: 4 hex digits"),
    ],
)
def test_wrong_words_are_explained(line, message):
    with pytest.raises(BadInput, match=message):
        commands.check(Driver, line.split())


def test_description():
    lamp, write = commands.describe(Driver).values()
    assert (lamp.usage, lamp.summary) == ("set-lamp COLOUR [FIELDS] [--data VALUE]", "Light the lamp.")
    assert (write.confirm, write.parameters[2].usage) == ("It is for ever.", "[--verify/--no-verify]")
    assert commands.redact(Driver, ["write", "1", "--key", "BEEF"]) == "write"
