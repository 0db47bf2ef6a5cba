"""The module's side of each link."""

import time
from collections.abc import Callable

from hal.cards.card import Card
from hal.links.pins import Pins
from hal.protocols.netronix.codes import Command, OpCode
from hal.protocols.netronix.counted import BUSY
from hal.protocols.netronix.uart import BROADCAST, Frame, FrameDecoder
from hal.sim.nano_u.module import Module, Tag
from hal.sim.wire import Device


class NanoUSim(Module, Device):
    """On UART or RS-485."""

    def __init__(self, address: int = 1) -> None:
        super().__init__(address)
        self.trailing_zero = False  # a quirk of some firmware
        self._decoder = FrameDecoder()

    def receive(self, data: bytes) -> None:
        for frame in self._decoder.feed(data):
            if isinstance(frame, Frame) and frame.address in (self.address, BROADCAST):
                address = self.address
                if reply := self.execute(frame.code, frame.body):
                    answer = Frame(address, frame.code + 1, reply.data + bytes([reply.code]))
                    self.send(bytes(answer) + bytes(self.trailing_zero))

    def announce(self, card: Card) -> None:
        """Send a card unasked, as the auto-reader may. Its real frame is unknown."""
        body = Tag.of(card).selected() + bytes([OpCode.SUCCESSFUL])
        self.send(bytes(Frame(self.address, Command.SELECT + 1, body)))


class _CountedSide:
    def __init__(self, module: Module | None = None, *, names_command: bool = True) -> None:
        self.module = module or Module()
        self.module.reads_per_presentation = 2  # a real card stays for many, and the driver wants two
        self.names_command = names_command
        self.tamper: list[Callable[[bytes], bytes]] = []  # faults: each changes one coming card
        self._reply = b""

    def _execute(self, frame: bytes) -> None:
        self._reply = b""
        if (
            len(frame) > 1
            and frame[0] == len(frame) - 1
            and (reply := self.module.execute(frame[1], frame[2:]))
        ):
            body = bytes([frame[1] + 1] * self.names_command) + reply.data + bytes([reply.code])
            self._reply = bytes([len(body)]) + body
            if self.tamper and frame[1] == Command.SELECT and reply.data:
                self._reply = self.tamper.pop(0)(self._reply)

    def _take(self, count: int) -> bytes:
        data, self._reply = self._reply[:count], self._reply[count:]
        return data.ljust(count, b"\xff")


class I2cSide(_CountedSide):
    """Each method is one I2C transaction, and gives None or False if it is not acknowledged."""

    busy_reads = 1  # after each command
    restarts_reply = False  # each read begins again with the count
    _busy = 0

    def write(self, data: bytes) -> bool:
        if not self._listening():
            return False
        self._execute(data)
        self._busy = self.busy_reads
        return True

    def read(self, count: int) -> bytes | None:
        if not self._reply and not self._listening():
            return None
        if self._busy or not self._reply:
            self._busy = max(0, self._busy - 1)
            return bytes([BUSY]) * count
        reply, data = self._reply, self._take(count)
        if self.restarts_reply and count < len(reply):
            self._reply = reply
        return data

    def _listening(self) -> bool:
        asleep, self.module.asleep = self.module.asleep, False  # its address wakes it, too late for this one
        return not (asleep or self.module.standby or self.module.hung)


class SpiSide(_CountedSide):
    """Wired to two mock pins: chip select, and the second pin on MISO."""

    def __init__(self, pins: Pins, *, cs_pin: str, miso_pin: str | None, names_command: bool = True) -> None:
        super().__init__(names_command=names_command)
        self._miso = pins.mock_pin(miso_pin) if miso_pin else None
        self._selected = False
        self._command = b""
        _follow(pins, cs_pin, self._chip_select)

    def transfer(self, data: bytes) -> bytes:
        if self._selected and self._reply:
            return self._take(len(data))
        if self._selected and self.module.asleep:
            self.module.asleep = False
        elif self._selected:
            self._command += data
            if len(self._command) > self._command[0]:
                self._execute(self._command)
                if self._reply and self._miso:
                    self._miso.drive_low()
        return b"\xff" * len(data)

    def _chip_select(self, high: bool) -> None:
        if self._selected and high and self._miso:
            self._miso.drive_high()
        self._selected = not high
        self._command = self._reply = b""


def wire_control_lines(module: Module, pins: Pins, *, powerdown: str = "", default: str = "") -> None:
    """Connect /POWERDOWN and /DEFAULT to mock pins."""
    low_since = float("inf")

    def default_changed(high: bool) -> None:
        nonlocal low_since
        if high and time.monotonic() - low_since >= 2:
            module.factory_reset()
        low_since = float("inf") if high else time.monotonic()

    for pin, changed in ((powerdown, module.powerdown), (default, default_changed)):
        if pin:
            _follow(pins, pin, changed)


def _follow(pins: Pins, pin: str, changed: Callable[[bool], None]) -> None:
    """A mock pin has no callback for an output, so stand in the way of its changes."""
    mock = pins.mock_pin(pin)
    change = mock._change_state

    def follow(high: bool) -> bool:
        if moved := bool(change(high)):
            changed(bool(high))
        return moved

    mock._change_state = follow
