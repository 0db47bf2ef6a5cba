"""The simulated hardware of the demo's site."""

import asyncio
import os
from contextlib import ExitStack, closing
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Protocol

from gpiozero import Device

from controller.admin.edits import NotFound
from controller.admin.operations import Simulate
from controller.admin.status import SimulatedDoor, SimulatedReader, Simulation
from controller.site import parse as parse_site
from controller.site.tables import suggest
from hal.cards.card import Card
from hal.cards.spelling import parse
from hal.errors import BadInput
from hal.links.pins import Pins
from hal.sim.hyperx import SimulatedHyperx
from hal.sim.iso2 import Iso2Sim
from hal.sim.ix6 import SimulatedIx6
from hal.sim.nano_u import NanoUSim
from hal.sim.switches import wired_pins
from hal.sim.upass import SimulatedUpass
from hal.sim.wiegand import WiegandSim
from hal.sim.wire import PtyWire

MASTER, NEWCOMER, STRANGER = "em:01026F6C3A", "em:4B00423C15", "em:0100423C15"
PEOPLE = {
    "Zoë Łącka": ("w26:2EC0C86", "epc:3005FB63AC1F3681EC880468"),
    "Sam Okafor": ("hyperx:123:9999", "track2:123456"),
}
LABELS = {
    MASTER: "Master card",
    NEWCOMER: "Newcomer",
    **{card: name for name, cards in PEOPLE.items() for card in cards},
    **dict.fromkeys((STRANGER, "w26:22A7C24", "hyperx:123:4711", "epc:201201058131110001030094"), "Stranger"),
}
READS = {
    "front": ("em:", "w"),
    "gate": ("hyperx:",),
    "lane": ("epc:",),
    "lab": ("em:", "hitag:", "w"),
    "side": ("w",),
    "yard": ("track2:",),
}
PRESS_SECONDS = 0.2


class Presents(Protocol):
    def present(self, card: Card) -> None: ...


class Building:
    def __init__(self, ports: Path, held: ExitStack) -> None:
        """This makes the process's pins mock pins. `held` takes the wires down again."""
        os.environ["GPIOZERO_PIN_FACTORY"] = "mock"
        Device.pin_factory = wired_pins()
        self._pins = Pins(mock=True)
        self.site_text = Template((files(__package__) / "site.toml").read_text()).substitute(ports=ports)
        self._site = parse_site(self.site_text)

        def wire(name: str) -> PtyWire:
            return held.enter_context(PtyWire(ports / name, baud=9600))

        self._front = wire("front").attach(SimulatedIx6())
        self._readers: dict[str, Presents] = {
            "front": self._front,
            "gate": wire("gate").attach(SimulatedHyperx()),
            "lane": wire("lane").attach(SimulatedUpass()),
            "lab": wire("lab").attach(NanoUSim()),
            "side": held.enter_context(closing(WiegandSim(self._pins, d0="gpio23", d1="gpio24"))),
            "yard": held.enter_context(closing(Iso2Sim(self._pins, clock="gpio5", data="gpio6"))),
        }
        self._pins.mock_pin("gpio22").close_switch()  # the lab's door is shut

    def describe(self) -> Simulation:
        return Simulation(
            readers={
                name: SimulatedReader(
                    reader.type,
                    reader.keys.door,
                    {card: label for card, label in LABELS.items() if card.startswith(READS[name])},
                )
                for name, reader in self._site.readers.items()
            },
            doors={
                name: SimulatedDoor(door.contact is not None, door.exit_button is not None)
                for name, door in self._site.doors.items()
            },
        )

    def perform(self, request: Simulate) -> None:
        match request.action, request.target:
            case "present", reader:
                self._present(reader, parse(request.card or ""))
            case "open_door" | "close_door", "front":
                self._front.door_open = request.action == "open_door"
            case "open_door", "lab":
                self._pins.mock_pin("gpio22").open_switch()
            case "close_door", "lab":
                self._pins.mock_pin("gpio22").close_switch()
            case "press_exit", "lab":
                button = self._pins.mock_pin("gpio25")
                button.close_switch()
                asyncio.get_running_loop().call_later(PRESS_SECONDS, button.open_switch)
            case "press_exit", _:
                raise BadInput("only the door lab has an exit button")
            case _:
                raise BadInput("only the doors front and lab have a contact")

    def _present(self, reader: str, card: Card) -> None:
        if reader not in self._readers:
            raise NotFound(f'there is no reader "{reader}"; {suggest(reader, self._readers)}')
        if not card.startswith(READS[reader]):
            able = [name for name, kinds in READS.items() if card.startswith(kinds)]
            raise BadInput(f'reader "{reader}" cannot read {card}; try {" or ".join(able) or "another card"}')
        self._readers[reader].present(card)
