"""What an operation on the database comes to, worked out before anything is written."""

import unicodedata
from dataclasses import dataclass

from controller.access.events import Event
from controller.access.plan import Plan
from controller.access.records import Change
from controller.access.roster import Roster
from hal.cards.formats import Formats
from hal.errors import BadInput

MAX_NAME_LENGTH = 200


class NotFound(BadInput):
    """There is no such card, holder, door, reader or rule."""


class Conflict(BadInput):
    """It exists already, is in use, or has changed since the caller looked."""


@dataclass(frozen=True, slots=True)
class Ground:
    """What an edit is planned against."""

    roster: Roster
    plan: Plan  # empty without a site file
    formats: Formats


@dataclass(frozen=True, slots=True)
class Edit:
    change: Change  # empty if everything is as asked already, and then nothing is written or logged
    event: Event  # who made it is added when it is logged
    result: object = None
    revokes: bool = False  # it only takes access away, so it holds even if it cannot be saved


def clean_name(text: str) -> str:
    """A name as it is stored: composed, on one line, and safe to print."""
    if len(text) > MAX_NAME_LENGTH:
        raise BadInput(f"a name has at most {MAX_NAME_LENGTH} characters, and this one has {len(text)}")
    name = " ".join(unicodedata.normalize("NFC", text).split())
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
        raise BadInput(f"the name {name!a} holds a control character; type it again")
    return name
