"""One conversation with one reader: libosdp, stepped by hand, with packets in and packets out.

libosdp's own thread and timeouts go unused. They would repeat an unlock for eight seconds, and leave a reader
that was unplugged alone for five minutes. Here a session that fails is dropped, and a new one begun.
"""

from collections.abc import Iterator
from math import ceil

import osdp
from osdp import Capability, NotificationType, commands, events

from hal.indicator import PATTERNS
from hal.readers.contract import Signal
from hal.readers.osdp.news import Card, Inputs, Keys, News, Status

Command = commands.Command

_STEPS = 4  # libosdp takes up to three calls from a reply to the next packet
_TIMED_OUTPUT_LEVEL = 3  # of the output control capability
_ENDLESS_SECONDS = 600  # so that a lamp does not flash for ever after a crash
_COLOURS = {"green": osdp.LEDColor.Green, "red": osdp.LEDColor.Red}

osdp.set_log_handler(lambda *message: None)  # it would print to standard error


class MemoryChannel(osdp.Channel):
    def __init__(self) -> None:
        self.incoming = bytearray()
        self.outgoing: list[bytes] = []

    def read(self, max_bytes: int) -> bytes:
        data = bytes(self.incoming[:max_bytes])
        del self.incoming[:max_bytes]
        return data

    def write(self, buf: bytes) -> int:
        self.outgoing.append(buf)
        return len(buf)

    def flush(self) -> None:
        self.incoming.clear()


_spare_channels: list[MemoryChannel] = []  # libosdp never lets go of a channel, so each is used again


class Session:
    def __init__(self, address: int, key: bytes | None, *, install: bool = False) -> None:
        """With `install`, a reader that knows only the default key is given `key`."""
        self._address = address
        self._plain = key is None
        self._channel = _spare_channels.pop() if _spare_channels else MemoryChannel()
        self._online = self._secure = self._spoiled = self._closed = False
        self.outcome: bool | None = None  # of the last command; None until it has one
        self.identity = ""
        flags = [osdp.LibFlag.EnableNotification, osdp.LibFlag.IgnoreUnsolicited]
        if key and not install:
            flags.append(osdp.LibFlag.EnforceSecure)
        self._panel = osdp.ControlPanel(
            [osdp.PDInfo(address, self._channel, scbk=key, flags=flags)],
            osdp.LogLevel.Emergency,
            command_completion_handler=self._completed,
        )

    @property
    def up(self) -> bool:
        """Whether the reader is to be believed. Once that has ended, it never is again."""
        return self._online and (self._secure or self._plain) and not self._spoiled

    def next_packet(self) -> bytes | None:
        """What is to be sent now. Its reply must be given to `receive` before this is called again."""
        if self._closed:
            return None
        for _ in range(_STEPS):
            if self._channel.outgoing:
                break
            self._refresh()
        return self._channel.outgoing.pop(0) if self._channel.outgoing else None

    def receive(self, packet: bytes) -> list[News]:
        if self._closed:
            return []
        self._channel.incoming += packet
        return self._refresh()

    def _refresh(self) -> list[News]:
        self._panel.ctx.refresh()
        heard = []
        while event := self._panel.get_event(self._address, timeout=-1):
            if isinstance(event, events.Notification):
                self._note(event)
            elif self.up and (news := _translate(event)):
                heard.append(news)
        return heard

    def _note(self, note: events.Notification) -> None:
        was_up = self.up
        if note.type is NotificationType.PeripheralDeviceStatus:
            self._online = note.online
        elif note.type is NotificationType.SecureChannelStatus:
            self._secure = note.active and not note.scbk_d
        elif note.type is NotificationType.PdId:
            firmware = ".".join(map(str, (note.firmware_version & 0xFFFFFF).to_bytes(3, "big")))
            self.identity = (
                f"vendor {note.vendor_code:06X}, model {note.model}, "
                f"serial {note.serial_number & 0xFFFFFFFF:08X}, firmware {firmware}"
            )
        self._spoiled |= was_up and not self.up

    def submit(self, command: Command) -> None:
        self.outcome = None
        if not self._panel.submit_command(self._address, command):
            self.outcome = False

    def _completed(self, address: int, command: Command, status: osdp.CompletionStatus) -> None:
        self.outcome = status is osdp.CompletionStatus.Ok

    def close(self) -> None:
        """The C object holds the panel through its callbacks, in a cycle that Python cannot collect."""
        if self._closed:
            return
        self._spoiled = self._closed = True
        self._channel.incoming.clear()
        self._channel.outgoing.clear()
        _spare_channels.append(self._channel)
        self._panel.set_command_completion_handler(None)
        self._panel.ctx.set_event_callback(lambda *event: 0)
        self._panel.ctx.set_command_completion_callback(lambda *completion: None)

    def _count(self, capability: Capability, level: int = 1) -> int:
        found, count = self._panel.check_capability(self._address, capability)
        return count if found >= level else 0

    @property
    def timed_outputs(self) -> int:
        return self._count(Capability.OutputControl, _TIMED_OUTPUT_LEVEL)

    @property
    def inputs(self) -> int:
        return self._count(Capability.ContactStatusMonitoring)

    @property
    def has_led(self) -> bool:
        return bool(self._count(Capability.LEDControl))

    @property
    def has_beeper(self) -> bool:
        return bool(self._count(Capability.AudibleControl))

    @staticmethod
    def output(number: int, seconds: float) -> Command:
        """On for `seconds` by the reader's own timer; with 0, off."""
        code = osdp.OutputControlCode.TemporaryOn if seconds else osdp.OutputControlCode.PermanentOff
        return commands.Output(output_no=number, control_code=code, timer_count=_tenths(seconds))

    @staticmethod
    def set_key(key: bytes) -> Command:
        return commands.Keyset(data=key)

    @staticmethod
    def set_address(address: int, baud: int) -> Command:
        return commands.Comset(address=address, baud_rate=baud)

    def status_queries(self) -> list[Command]:
        kinds = [osdp.StatusReportType.Local, *([osdp.StatusReportType.Input] if self.inputs else [])]
        return [commands.Status(type=kind) for kind in kinds]

    def feedback(self, signal: Signal) -> Iterator[Command]:
        pattern = PATTERNS.get(signal)
        if pattern is None:
            if self.has_led:
                cancel = commands.TemporaryLEDParams(control_code=osdp.TemporaryLEDControlCode.Cancel)
                yield commands.LED(temporary=cancel)
            return
        on, off, beep = map(_tenths, (pattern.on_seconds, pattern.off_seconds, pattern.beep_seconds))
        if self.has_led:
            lasts = _tenths(_ENDLESS_SECONDS) if pattern.endless else pattern.flashes * (on + off)
            yield commands.LED(
                temporary=commands.TemporaryLEDParams(
                    on_count=on, off_count=off, on_color=_COLOURS[pattern.colour], timer_count=lasts
                )
            )
        if self.has_beeper:
            yield commands.Buzzer(on_count=beep, off_count=on + off - beep, rep_count=pattern.flashes)


def _tenths(seconds: float) -> int:
    """Never 0 for a time above 0: to OSDP, that means for ever."""
    return ceil(round(seconds * 10, 6))


def _translate(event: events.Event) -> News | None:
    match event:
        case events.CardRead(bits=int(length), data=data):
            return Card(length, int.from_bytes(data, "big") >> len(data) * 8 - length, event.reader_no)
        case events.KeyPress(reader_no=0):
            return Keys(event.data.decode("latin-1").replace("\x7f", "*").replace("\r", "#"))
        case events.Status(type=osdp.StatusReportType.Local):
            return Status(tampered=bool(event.report[0]), power_failed=bool(event.report[1]))
        case events.Status(type=osdp.StatusReportType.Input):
            return Inputs(tuple(map(bool, event.report)))
    return None
