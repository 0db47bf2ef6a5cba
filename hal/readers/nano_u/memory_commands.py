"""Commands for the 510-card memory and the built-in access control.

While the controller serves a module, its access control is off and the memory opens nothing.
"""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Annotated, TypeVar

from msgspec import Meta

from hal.cards import spelling
from hal.cards.card import Card
from hal.errors import BadInput, Refused
from hal.protocols.netronix import values
from hal.protocols.netronix.codes import Command, Failed, OpCode
from hal.protocols.netronix.values import MEMORY_SLOTS, Drive, OutputPort, StoredCard, Trigger
from hal.readers.commands import command
from hal.readers.nano_u.card_commands import EmCard
from hal.readers.nano_u.driver import Driver
from hal.readers.nano_u.ports import configure
from hal.readers.nano_u.session import twice
from hal.readers.nano_u.settings import PORT_NUMBERS, PortName

T = TypeVar("T")

SLOTS_A_TURN = 5  # about 0.1 s at 9600 baud, after which cards are polled for again
ALONE = "The module will open for the cards in its memory, with no rules and no log."
HANDED_OVER = 'its built-in access control is on; "wake" or a restart takes it back'

Slot = Annotated[int, Meta(ge=0, le=MEMORY_SLOTS - 1)]


class MemoryCommands(Driver):
    @command
    async def read_slot(self, slot: Slot) -> StoredCard | None:
        """Read one slot of the card memory."""
        try:
            data = await twice(partial(self.session.call, Command.CARD_MEMORY_READ, values.slot_bytes(slot)))
        except Failed as error:
            if error.code == OpCode.NO_CARD:
                return None
            raise
        return values.parse_slot(slot, data)

    @command
    async def read_memory(self) -> list[StoredCard]:
        """List the cards in the module's memory."""
        return [stored async for stored in self._each_slot(self._read_surely) if stored]

    @command
    async def write_slot(self, slot: Slot, card: EmCard) -> None:
        """Put a card in one slot of the card memory, and read it back."""
        await self._store(slot, _storable(card))

    @command
    async def clear_slot(self, slot: Slot) -> None:
        """Empty one slot of the card memory."""
        await self._store(slot, None)

    @command(confirm="Every other card in the module's memory is erased.")
    async def write_memory(self, *cards: EmCard) -> int:
        """Make these cards the whole memory, and give their number. `doorward standalone load` picks them."""
        wanted = dict(enumerate(dict.fromkeys(map(_storable, cards))))
        if len(wanted) > MEMORY_SLOTS:
            raise BadInput(f"the memory holds {MEMORY_SLOTS} cards, not {len(wanted)}")
        async for _ in self._each_slot(lambda slot: self._store(slot, wanted.get(slot))):
            pass
        return len(wanted)

    @command
    async def access_control(self) -> bool:
        """Whether the built-in access control is on."""
        return await self.session.access_control()

    @command(confirm=f"If it is on: {ALONE.lower()}")
    async def set_access_control(self, on: bool) -> None:
        """Switch the built-in access control. While it is on, the controller leaves the module alone."""
        if on:
            await self._require_cards()
        async with self.transport.turn():
            await self.session.call(Command.ACCESS_CONTROL_CONFIG_WRITE, bytes([on]))
            if on:
                self.park(HANDED_OVER)

    @command(confirm=ALONE)
    async def hand_over(
        self, port: PortName | None = None, *, seconds: Annotated[float, Meta(ge=0.1, le=25.5)] | None = None
    ) -> str:
        """Leave the module to work a lock on its own, until the controller next sets it up.

        The port and its time are those of the door's lock, if that is on this module.
        """
        locks = list(self.ports.locks)
        name = port or (locks[0] if len(locks) == 1 else None)
        if name is None:
            raise BadInput("name the port that the lock is wired to, such as port0")
        if isinstance(reason := self.settings.outputs()[name], str):
            raise BadInput(f"{name} cannot be a lock: {reason}")
        if name in self.ports.others:
            raise BadInput(f"{name} is an input, a lamp or a beeper in the site file")
        seconds = seconds or self.uses.outputs.get(name, 3.0)
        lock = OutputPort(Drive.ACCESS_CONTROL, values.tenths("the lock's time", seconds))
        reading = values.auto_reader_bytes(Trigger.ALWAYS, transponders=self.upkeep.transponders)
        await self._require_cards()
        async with self.transport.turn():
            self.transport.set_up_again()  # which undoes all this, should a step fail
            await configure(self.session, PORT_NUMBERS[name], lock)
            await self.session.call(Command.SET_AUTO_READER_CONFIG, reading)
            await self.session.call(Command.ACCESS_CONTROL_CONFIG_WRITE, b"\1")
            if not await self.session.access_control():
                raise Refused("the NANO-U did not switch its access control on")
            self.park(HANDED_OVER)
        return f"the cards in the module's memory now switch {name} for {seconds:g} s"

    async def _require_cards(self) -> None:
        async for stored in self._each_slot(self.read_slot):
            if stored:
                return
        raise BadInput(
            "the module's memory is empty, so anyone's card would become its master; load it first"
        )

    async def _each_slot(self, step: Callable[[int], Awaitable[T]]) -> AsyncIterator[T]:
        for first in range(0, MEMORY_SLOTS, SLOTS_A_TURN):
            async with self.transport.turn():
                results = [await step(slot) for slot in range(first, first + SLOTS_A_TURN)]
            for result in results:
                yield result

    async def _read_surely(self, slot: int) -> StoredCard | None:
        stored = await self.read_slot(slot)
        if stored and not self.transport.checksummed and await self.read_slot(slot) != stored:
            raise Refused(f"two reads of slot {slot} differed; check the wiring")
        return stored

    async def _store(self, slot: int, card: Card | None) -> None:
        wanted = StoredCard(slot, card) if card else None
        entries = [values.em_bytes(card) + bytes([values.USER_RIGHT])] if card else values.BLANK_SLOTS
        if await self.read_slot(slot) == wanted:
            return
        for entry in entries:
            with suppress(*([] if entry is entries[-1] else [Failed])):
                await twice(
                    partial(self.session.call, Command.CARD_MEMORY_WRITE, values.slot_bytes(slot) + entry)
                )
            if await self.read_slot(slot) == wanted:
                return
        raise Refused(f"slot {slot} of the module's memory did not take the write")


def _storable(text: str) -> Card:
    card = spelling.parse(text)
    if not values.is_storable(card):
        raise BadInput(f"the module's memory cannot hold {card}: it takes EM cards, such as em:4B00423C15")
    return card
