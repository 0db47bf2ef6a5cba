"""The pin levels that the Pi's firmware sets before Linux starts. config.txt includes this file."""

import re
from collections.abc import Mapping

FILE = "doorward-pins.txt"

# The pull matches the level, because a mainline kernel makes a pin an input again when its owner dies.
_SETTINGS = {"high": "op,dh,pu", "low": "op,dl,pd"}


def render(levels: Mapping[str, str]) -> str:
    numbered = sorted((int(pin.removeprefix("gpio")), level) for pin, level in levels.items())
    lines = [f"gpio={number}={_SETTINGS[level]}\n" for number, level in numbered]
    return "# Doorward writes this from the site file, so that no lock moves during boot.\n" + "".join(lines)


def parse(text: str) -> dict[str, str]:
    levels = {setting: level for level, setting in _SETTINGS.items()}
    found = re.findall(r"^gpio=(\d+)=(\S+)", text, re.MULTILINE)
    return {f"gpio{number}": levels[setting] for number, setting in found if setting in levels}
