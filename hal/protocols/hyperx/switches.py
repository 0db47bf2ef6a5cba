"""The switch positions that give a reader its settings, and the config word that reports them."""

from collections.abc import Iterator
from typing import Literal

from msgspec import Struct

from hal.protocols.hyperx import inferred

Mode = Literal["polled", "interrupt", "test"]
Baud = Literal[1200, 4800, 9600, 19200]
Characters = Literal["8N1", "7E1", "7O1"]
MessageMode = Literal[0, 2, 3]
Interface = Literal["rs232", "rs422", "rs485"]
Range = Literal["short", "medium", "long"]
Board = Literal["compact", "modular", "modular-old"]
Bank = Literal["address", "mode", "interface", "radio"]

# Each table gives a field as a number in which a switch that is ON is a 0.
BAUDS: tuple[Baud, ...] = (9600, 4800, 1200, 19200)
_CHARACTERS: tuple[Characters, ...] = ("7E1", "7O1", "8N1")
_RANGES = {"long": 0, "medium": 2, "short": 3}
_INTERFACES = {"rs232": (1, 11), "rs422": (2, 4, 9, 10, 12), "rs485": (2, 4, 6, 7, 12)}


class Switch(Struct, frozen=True):
    bank: Bank
    position: int
    on: bool | None  # None where either position works
    purpose: str

    def label(self, board: Board) -> str:
        """As printed on that board."""
        position = self.position
        match board, self.bank:
            case "compact", bank:
                name = {"address": "J2", "mode": "J3", "interface": "J1", "radio": "J4"}[bank]
            case _, "address":
                name = "J4"
            case "modular", "mode":
                name = "J3"
            case "modular", _:
                name = "J1" if position <= 8 else "J2"
            case _, "mode":
                name, position = "J5", position + 8
            case _:
                name = "J3" if position <= 10 else "J8"
        return f"{name}-{position}"

    def reported(self, config: int) -> bool | None:
        """Whether a config word shows it ON; None for the banks that the word leaves out."""
        if self.bank not in ("address", "mode"):
            return None
        byte = config >> 8 if self.bank == "address" else config
        return not byte & inferred.switch_bit(self.position)


def _field(bank: Bank, first: int, width: int, value: int, purpose: str) -> Iterator[Switch]:
    for bit in range(width):
        yield Switch(bank, first + bit, not value >> bit & 1, purpose)


def link_switches(address: int, baud: Baud, characters: Characters) -> Iterator[Switch]:
    yield from _field("address", 1, 4, address, f"address {address}")
    yield from _field("address", 5, 2, BAUDS.index(baud), f"{baud} baud")
    yield from _field("address", 7, 2, _CHARACTERS.index(characters), f"characters {characters}")


def mode_switches(mode: Mode, message_mode: MessageMode, *, filtering: bool) -> Iterator[Switch]:
    yield from _field("mode", 1, 2, message_mode, f"message mode {message_mode}")
    yield Switch("mode", 3, None, "relay released by the host (ON) or after 2 s (OFF)")
    yield Switch("mode", 4, None, "buzzer silent (ON) or sounding (OFF)")
    yield Switch("mode", 5, mode == "polled", "polled" if mode == "polled" else "interrupt")
    yield Switch("mode", 6, filtering, f"the reader's distributor filter {'on' if filtering else 'off'}")
    yield Switch("mode", 7, None, "two antennas take turns (ON); OFF with one antenna")
    yield Switch("mode", 8, mode != "test", "ASCII test lines" if mode == "test" else "JBUS frames")


def interface_switches(interface: Interface) -> Iterator[Switch]:
    for position in range(1, 13):
        yield Switch("interface", position, position in _INTERFACES[interface], f"RS-{interface[2:]}")


def radio_switches(channel: int, reading_range: Range) -> Iterator[Switch]:
    """Only the compact reader has these."""
    yield from _field("radio", 1, 5, channel, f"channel {channel}")
    yield from _field("radio", 6, 2, _RANGES[reading_range], f"{reading_range} range")


def config_word(switches: list[Switch]) -> int:
    """What a reader with these switches reports, taking the free ones as OFF."""
    shifts = {"address": 8, "mode": 0}
    off = (s for s in switches if s.bank in shifts and not s.on)
    return sum(inferred.switch_bit(s.position) << shifts[s.bank] for s in off)


def reported_keys(config: int) -> dict[str, str | int | bool]:
    """The site file's keys for the mode switches in a config word, where they are not the usual ones."""
    on = {position: not config & inferred.switch_bit(position) for position in range(1, 9)}
    message_mode = (not on[1]) + 2 * (not on[2])
    keys: dict[str, str | int | bool] = {"mode": "polled" if on[5] else "interrupt"}
    if message_mode in (2, 3):
        keys["message_mode"] = message_mode
    if on[6]:
        keys["reader_filter"] = True
    return keys
