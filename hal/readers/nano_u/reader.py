"""The driver with all its commands, and its self-test."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Literal

from hal.errors import DoorwardError
from hal.protocols.netronix import values
from hal.protocols.netronix.codes import EMPTY_FIELD, SELECT, Command, Failed, OpCode
from hal.protocols.netronix.values import MEMORY_SLOTS, Drive, OutputPort, Transponder, Trigger
from hal.readers.commands import command
from hal.readers.nano_u.memory_commands import MemoryCommands
from hal.readers.nano_u.module_commands import ModuleCommands
from hal.readers.nano_u.session import optional
from hal.readers.nano_u.settings import PORT_NUMBERS
from hal.readers.selftest import Check, SelfTest

Result = Literal["ok", "warning", "failed", "unknown"]
Finding = tuple[Result, str]


class NanoUReader(ModuleCommands, MemoryCommands):
    @command
    async def selftest(self) -> SelfTest:
        """Report the firmware, the module's health, and what it does where its manual is silent.

        It changes no setting and switches no port. Hold a card on the antenna to see how its ID arrives.
        """
        link = await _check("link", self._link, "failed")
        if link.result == "failed":
            return SelfTest("", [link])
        checks = [link, *self.transport.findings()]
        if self.session.password:
            checks.append(await _check("password", self._password, "warning"))
        checks.append(await _check("access control", self._access_control, "unknown"))
        for name in PORT_NUMBERS:
            trouble: Result = "failed" if name in self.ports.locks else "unknown"
            checks.append(await _check(name, partial(self._port, name), trouble))
        for kind in self.upkeep.transponders:
            checks.append(await _check(f"{kind.name.lower()} cards", partial(self._reading, kind), "failed"))
        for name, look in (
            ("auto-reader layout", self._auto_reader_layout),
            ("port settings layout", self._port_layout),
            ("last memory slot", self._last_slot),
            ("restart detection", self._restart_detection),
        ):
            checks.append(await _check(name, look, "unknown", inferred=True))
        checks += [Check(name, "unknown", how, inferred=True) for name, how in self._for_the_bench()]
        return SelfTest(await optional(self.session.version) or "", checks)

    async def _link(self) -> Finding:
        if self.parked:
            return "failed", self.parked
        await self.session.ask(SELECT)
        counts = ", ".join(
            f"{self.counters[key]} {key.replace('_', ' ')}" for key in ("timeouts", "bad_frames")
        )
        return "warning" if self.counters["bad_frames"] else "ok", f"it answers; {counts} since the start"

    async def _password(self) -> Finding:
        await self.session.login(self.session.password)
        return "ok", "the module accepts it"

    async def _access_control(self) -> Finding:
        if await self.session.access_control():
            return "failed", "it is on, so the module can drive a port without the controller"
        return "ok", "off"

    async def _port(self, name: str) -> Finding:
        found = await self.session.port(PORT_NUMBERS[name])
        if not isinstance(found, OutputPort):
            text = f"input, {'high' if (await self.session.input(PORT_NUMBERS[name])).high else 'low'}"
        else:
            text = f"output, {found.drive.name.lower().replace('_', ' ')}, {found.hold_up_tenths / 10:g} s"
            if found.drive is Drive.ANY_CARD:
                text += ": never wire a lock to it"
        if name in self.ports.locks and found != self.ports.locks[name]:
            return "failed", f"{text}: not safe as a lock"
        if name in self.ports.others and name not in self.ports.confirmed:
            return "warning", f"{text}: it did not take its settings"
        return "ok", text

    async def _reading(self, kind: Transponder) -> Finding:
        async with self._card(kind):
            reply = await self.session.ask(SELECT)
        if reply.code in EMPTY_FIELD:
            return "ok", f"none on the antenna (code {reply.code:02X})"
        if reply.code != OpCode.SUCCESSFUL:
            raise Failed(Command.SELECT, reply.code)
        card = values.parse_selected(reply.data, self.hardware.formats).card
        form = ", which is not HID's 44-bit form" if card.startswith("hid:") else ""
        return "ok", f"{card} arrives as {reply.data[2:].hex(' ').upper()}{form}"

    async def _auto_reader_layout(self) -> Finding:
        found = await self.session.auto_reader()
        text = f"trigger {found.trigger.name.lower()}, then {found.fields.hex(' ').upper()}"
        return "ok" if found.trigger is Trigger.NEVER else "warning", text

    async def _port_layout(self) -> Finding:
        return (
            "ok",
            f"port4 reads {(await self.session.call(Command.GET_IO_CONFIG, bytes([4]))).hex(' ').upper()}",
        )

    async def _last_slot(self) -> Finding:
        data = await self.session.call(Command.CARD_MEMORY_READ, values.slot_bytes(MEMORY_SLOTS - 1))
        return (
            "ok",
            f"{data.hex(' ').upper()}, taken as {'a card' if values.parse_slot(0, data) else 'empty'}",
        )

    async def _restart_detection(self) -> Finding:
        if self.upkeep.clock_mark:
            return "ok", f"its clock keeps a time, and reads {await self.session.clock()}"
        return (
            "warning",
            "its clock keeps no time, so the field and card type are renewed each second instead",
        )

    def _for_the_bench(self) -> list[tuple[str, str]]:
        """The points that only a person at the module can settle."""
        points = [
            (
                f"{name} as a lock",
                "see that it rests off, that a second grant prolongs it and that it ends early",
            )
            for name in self.ports.locks
        ]
        if self.settings.acoll_pin:
            points.append(("/ACOLL", "see that each neighbouring module reads at its full range"))
        return points


async def _check(
    name: str, look: Callable[[], Awaitable[Finding]], trouble: Result, *, inferred: bool = False
) -> Check:
    try:
        return Check(name, *await look(), inferred=inferred)
    except DoorwardError as error:
        return Check(name, trouble, str(error), inferred=inferred)
