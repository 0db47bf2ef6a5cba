"""Finds the site's time zone."""

import os
from contextlib import suppress
from datetime import UTC, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

from controller.site.tables import suggest
from hal.errors import BadInput


def named_zone(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggest(name, sorted(available_timezones()))
        raise BadInput(hint if hint.endswith("?") else 'write it as "Europe/Warsaw"') from None


def system_zone() -> tzinfo:
    """The system's zone with its rules: a fixed offset would be an hour out after daylight saving."""
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(os.environ["TZ"].removeprefix(":"))
    local = Path("/etc/localtime")
    with suppress(ValueError, OSError), local.open("rb") as file:
        return ZoneInfo.from_file(file, key=str(local.resolve()).partition("zoneinfo/")[2] or "localtime")
    return UTC
