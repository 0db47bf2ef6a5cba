"""An OSDP reader. The protocol and the secure channel are libosdp's own reader side."""

import time

import osdp
from osdp import Capability, commands, events

from hal.cards import names
from hal.cards.card import Card
from hal.errors import BadInput
from hal.readers.osdp.session import MemoryChannel
from hal.sim.wire import Device

_IDENTITY = osdp.PdId(
    version=1, model=7, vendor_code=0x00ABCD, serial_number=0x1234, firmware_version=0x010203
)
_KEYPAD = bytes.maketrans(b"*#", b"\x7f\r")


class SimulatedOsdp(Device):
    """With no `key` it is as it left the factory: in install mode, and willing to talk in plain text."""

    def __init__(self, address: int = 0, key: bytes | None = None, *, timed_outputs: bool = True) -> None:
        self.address = address
        self.key = key
        self.commands: list[commands.Command] = []  # all that it has been told, for tests to look at
        self._timed_outputs = timed_outputs
        self._on_until = [0.0, 0.0]
        self._inputs = [False, False]
        self._tampered = False
        self.restart()

    def restart(self) -> None:
        self._channel = MemoryChannel()
        flags = [] if self.key else [osdp.LibFlag.InstallMode]
        capabilities = osdp.PDCapabilities(
            [
                (Capability.OutputControl, 3 if self._timed_outputs else 1, len(self._on_until)),
                (Capability.ContactStatusMonitoring, 1, len(self._inputs)),
                (Capability.LEDControl, 4, 1),
                (Capability.AudibleControl, 2, 1),
            ]
        )
        self._device = osdp.PeripheralDevice(
            osdp.PDInfo(self.address, self._channel, scbk=self.key, flags=flags, id=_IDENTITY),
            capabilities,
            osdp.LogLevel.Emergency,
            command_handler=self._obey,
        )

    def receive(self, data: bytes) -> None:
        self._channel.incoming += data
        for _ in range(4):  # a call for each packet that may be waiting, other readers' among them
            self._device.ctx.refresh()
        while self._channel.outgoing:
            self.send(self._channel.outgoing.pop(0))

    def present(self, card: Card) -> None:
        frame = names.frame(card)
        if frame is None:
            raise BadInput(f"an OSDP reader cannot send {card}; try a card such as 118:1603")
        self.send_frame(*frame)

    def hold(self, card: Card) -> None:
        """A card that stays in the field is sent once."""
        self.present(card)

    def withdraw(self, card: Card) -> None:
        """OSDP has no word for a card that leaves."""

    def send_frame(self, length: int, bits: int) -> None:
        """Send any frame, right or wrong. OSDP aligns it to the left."""
        size = (length + 7) // 8
        data = (bits << size * 8 - length).to_bytes(size, "big")
        self._device.submit_event(events.CardRead(data=data, bits=length))

    def press(self, keys: str) -> None:
        self._device.submit_event(events.KeyPress(data=keys.encode().translate(_KEYPAD)))

    def set_tamper(self, tampered: bool) -> None:
        self._tampered = tampered
        self._announce(osdp.StatusReportType.Local)

    def set_input(self, number: int, active: bool) -> None:
        self._inputs[number] = active
        self._announce(osdp.StatusReportType.Input)

    def output_on(self, number: int) -> bool:
        return time.monotonic() < self._on_until[number]

    def _announce(self, kind: osdp.StatusReportType) -> None:
        self._device.submit_event(events.Status(type=kind, report=self._report(kind)))

    def _report(self, kind: osdp.StatusReportType) -> bytes:
        if kind is osdp.StatusReportType.Output:
            return bytes(map(self.output_on, range(len(self._on_until))))
        return bytes((self._tampered, False) if kind is osdp.StatusReportType.Local else self._inputs)

    def _obey(self, command: commands.Command) -> commands.Command | None:
        self.commands.append(command)
        match command:
            case commands.Status():
                return commands.Status(type=command.type, report=self._report(command.type))
            case commands.Keyset():
                self.key = command.data
            case commands.Comset():
                self.address = command.address
            case commands.Output():
                timed = command.control_code is osdp.OutputControlCode.TemporaryOn
                self._on_until[command.output_no] = (
                    time.monotonic() + command.timer_count / 10 if timed else 0
                )
        return None
