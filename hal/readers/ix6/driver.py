"""The iX6 in service: cards, strikes and the door sensor."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import lru_cache, partial
from time import monotonic

from hal.cards import names
from hal.cards.card import Card
from hal.cards.formats import Fit
from hal.errors import BadInput, NoReply, ReaderError, Refused
from hal.protocols import ix6
from hal.protocols.framing import Damaged
from hal.protocols.ix6 import Answer, Banner, Cards, Command, Fault, Frame, Restarted, Status, System
from hal.readers.bus import HEALTH_SECONDS, Request, SerialReader
from hal.readers.contract import Hardware
from hal.readers.frames import judge
from hal.readers.ix6 import requests
from hal.readers.ix6.settings import SENSOR, STRIKES, Ix6Settings
from hal.readers.reports import CardIgnored, CardRead, InputChanged, Notice, Report
from hal.readers.settings import Uses

FACTORY_PERIOD_SECONDS = 3.0
SENSOR_SECONDS = 0.25
STALE_SECONDS = 4.0  # how much later than usual a poll may be before its cards open nothing
TURN_SECONDS = 0.05  # a generous poll, for each reader on the bus
FAULT_REPEAT_SECONDS = 60.0
NAMES_KEPT = 256

_LENGTHS = {"both": (ix6.EM_DIGITS, ix6.HID_DIGITS), "em": (ix6.EM_DIGITS,), "hid": (ix6.HID_DIGITS,)}


class Ix6Driver(SerialReader[Ix6Settings, Frame]):
    Settings = Ix6Settings

    def __init__(
        self,
        name: str,
        settings: Ix6Settings,
        *,
        hardware: Hardware,
        uses: Uses,
        report: Callable[[Report], None],
    ) -> None:
        super().__init__(name, settings, hardware=hardware, uses=uses, report=report)
        self.banner = ""
        self.resets = 0
        self.faults: dict[int, float] = {}  # when each was last reported
        self._polled = settings.mode == "polled"
        self._lengths = _LENGTHS[settings.cards]
        self._password = int(settings.password, 16)
        self._system = system_byte(self._polled, settings.mute)
        self._answers = False  # it is known to hear commands, so silence is an outage
        self._gives_status = True
        self._frames_nothing = False  # it has answered a poll with an empty frame
        self._door_open: bool | None = None
        self._sensed_at = self._emptied_at = 0.0
        self._plain_card = lru_cache(NAMES_KEPT)(self._name_if_plain)
        self._use_address(int(settings.address, 16))

    def decoder(self) -> ix6.Ix6Decoder:
        return ix6.Ix6Decoder(ahead=self._plain_card)

    @property
    def poll_seconds(self) -> float | None:
        if self._polled:
            return self.settings.poll_seconds
        if SENSOR in self.uses.inputs:
            return SENSOR_SECONDS
        return HEALTH_SECONDS if self._answers and self._gives_status else None

    @property
    def repeat_seconds(self) -> float:
        return max(self.settings.poll_seconds, self.place.period_seconds) if self._polled else 0.0

    @property
    def _is_alone(self) -> bool:
        return len(self.bus.readers) == 1

    def pulse(self, output: str) -> None:
        self.strike(self._strikes[output], output)

    def struck(self, output: str, reply: Frame) -> None:
        if not _accepted(reply):
            raise Refused("the reader refused the strike command")

    async def set_up(self) -> str:
        needed = self._polled or self.uses.outputs or self.uses.inputs
        self._door_open, self._sensed_at = None, 0.0
        try:
            self._gives_status = await self._greet()
            self._use_address(self.address)
            await self._configure()
        except NoReply as error:
            if needed or self._answers:
                hint = f"check its power, the violet wire, address {self.address:04X} and the baud rate"
                raise NoReply(f"{error}, so the reader is not set up; {hint}") from None
            return "it answers no commands: it is off, or only its output is wired"
        except Refused as error:
            if self._polled or self.uses.outputs:
                raise Refused(f"{error}, so the reader is not set up") from None
            self.report(Notice(self.name, "reader_fault", f"{error}; it keeps the settings that it had"))
        self._answers = True
        if self._polled:
            self._log_only(await self.ask(requests.cards(self.address, alone=self._is_alone)), "stale")
        return self.banner

    def serve(self, detail: str) -> None:
        self._emptied_at = monotonic()
        super().serve(detail)

    async def poll(self) -> None:
        if self._polled:
            self._frames_nothing |= await self.ask(self._fetches[self._frames_nothing]) == Cards("")
        due = SENSOR in self.uses.inputs and monotonic() - self._sensed_at >= SENSOR_SECONDS
        if due or not self._polled:
            await self.ask(self._sense)

    def heard(self, frame: Frame, at: float) -> bool:
        if type(frame) is Cards:
            if self._polled:
                return False
            self._present(frame.text, at, several=False)
            if self.online is False:  # it lives after all, though it may have stopped hearing
                self._answers = False
        elif isinstance(frame, Restarted):
            if self._is_alone:
                self._restarted()
        elif isinstance(frame, Banner):
            self._identify(frame)
        elif isinstance(frame, Fault):
            self._fault(frame.code, at)
        elif isinstance(frame, ix6.WasReset):
            self.resets += 1
        else:
            return False
        return True

    def disowned(self, frame: Frame) -> None:
        self._log_only(frame, "late_reply" if self.bus.channel else "stale")

    @asynccontextmanager
    async def _logged_in(self, address: int, password: int) -> AsyncIterator[None]:
        async with self.turn():
            if not _accepted(await self.ask(requests.login(address, password))):
                raise Refused("the reader refused the password")
            try:
                yield
            finally:
                with suppress(ReaderError):
                    await self.ask(requests.login(address, password, leave=True))

    async def _order(self, command: Command, parameters: bytes = b"", *, address: int | None = None) -> None:
        await self._insist(requests.order(self.address if address is None else address, command, parameters))

    async def _insist(self, request: Request[Frame]) -> None:
        if not _accepted(await self.ask(request)):
            raise Refused(f"the reader refused {request.name}")

    async def _greet(self) -> bool:
        """Find the reader before it is sent a password, and say whether it gives its status.

        A door sensor needs the status, and so does a shared port, to tell whose a reply is. Cards do not.
        """
        optional = self._is_alone and SENSOR not in self.uses.inputs
        status = requests.status(self.address, alone=optional or not self._polled)
        try:
            reply = await self.ask(status)
        except NoReply as silence:
            if not optional:
                raise
            try:  # any answer will do, and with no login it is NAK
                await self.ask(requests.order(self.address, Command.SYSTEM, self._system))
            except NoReply:
                raise silence from None
            try:
                reply = await self.ask(status)
            except NoReply:
                return False
        return isinstance(reply, Status) or not self._polled

    async def _configure(self) -> None:
        async with self._logged_in(self.address, self._password):
            if self.uses.outputs:
                periods = (self.uses.outputs.get(strike, FACTORY_PERIOD_SECONDS) for strike in STRIKES)
                await self._order(Command.STRIKE_PERIOD, bytes([ix6.period_code(*periods)]))
            await self._order(Command.SYSTEM, self._system)

    def _use_address(self, address: int) -> None:
        self.address = address
        alone = not self._polled or self._is_alone
        self._strikes = {name: requests.strike(address, bit, alone=alone) for name, bit in STRIKES.items()}
        fetch = partial(requests.cards, address, alone=alone, witnessed=self._gives_status)
        self._fetches = {
            framed: replace(fetch(framed=framed), on_reply=self._fetched) for framed in (False, True)
        }
        sense = requests.status(address, alone=not self._polled)
        self._sense = replace(sense, on_reply=self._sensed, if_ambiguous=self._is_news)

    def _fetched(self, frame: Frame, at: float) -> None:
        waited, self._emptied_at = at - self._emptied_at, at
        if type(frame) is not Cards or not frame.text:
            return
        usual = self.settings.poll_seconds + TURN_SECONDS * len(self.bus.readers)
        if waited > usual + STALE_SECONDS:
            self._log_only(frame, "stale")
            return
        numbers = self._numbers(frame)
        for number in numbers:
            self._present(number, at, several=len(numbers) > 1)

    def _sensed(self, frame: Frame, at: float) -> None:
        self._sensed_at = at
        if isinstance(frame, Status) and self._is_news(frame):
            self._door_open = frame.door_open
            self.report(InputChanged(self.name, SENSOR, frame.door_open))

    def _is_news(self, frame: Frame) -> bool:
        return SENSOR in self.uses.inputs and isinstance(frame, Status) and frame.door_open != self._door_open

    def _present(self, number: str, at: float, several: bool) -> None:
        if card := self._plain_card(number):
            self.read(card, at, several=several)
        elif found := self._judge(number, at):
            if type(found) is CardRead and len(number) in self._lengths:
                self.read(found.card, at, several=several, known_format=found.known_format)
            else:
                self.ignore(found.card, "format_not_accepted")

    def _name_if_plain(self, number: str) -> Card | None:
        """The card, if there is nothing to report but the card. It depends on the digits alone."""
        if len(number) not in self._lengths or not number.isalnum():
            return None
        if len(number) == ix6.EM_DIGITS:
            return names.em(int(number, 16))
        with suppress(BadInput):
            card = names.hid44(int(number, 16))
            if self.hardware.formats.fit(card, self.settings.formats) is Fit.FITS:
                return card
        return None

    def _judge(self, number: str, at: float) -> CardRead | CardIgnored | None:
        """What these digits are. If they are no card, that has been reported."""
        if not number.isalnum() or len(number) not in _LENGTHS["both"]:
            self.bad_frame("length", f"{number[:120]!r} is not one card")
            return None
        if len(number) == ix6.EM_DIGITS:
            return CardRead(self.name, names.em(int(number, 16)), at)
        try:
            length, bits = names.frame(names.hid44(int(number, 16))) or (0, 0)
        except BadInput as error:
            self.bad_frame("malformed", str(error))
            return None
        found = judge(self, length, bits, at, self.settings.formats)
        if isinstance(found, Damaged):
            self.bad_frame(found.reason, found.detail)
            return None
        return found

    def _numbers(self, frame: Frame) -> list[str]:
        numbers = ix6.split(frame.text, self._lengths) if isinstance(frame, Cards) else []
        if isinstance(numbers, Damaged):
            self.bad_frame(numbers.reason, numbers.detail)
            return []
        return list(dict.fromkeys(numbers))

    def _log_only(self, frame: Frame, reason: str) -> list[Card]:
        cards = [found.card for number in self._numbers(frame) if (found := self._judge(number, 0))]
        for card in cards:
            self.ignore(card, reason)
        return cards

    def _identify(self, banner: Banner) -> None:
        """On a shared port only the report's text tells who restarted; failing that, any reader may have."""
        if self._is_alone:
            self.banner = banner.text
            return
        for reader in self.bus.readers:
            if isinstance(reader, Ix6Driver) and banner.address == reader.address:
                reader.banner = banner.text
                reader._restarted()
            elif banner.address is None:
                reader.set_up_again()

    def _restarted(self) -> None:
        self.counters["restarts"] += 1
        self.set_up_again()
        self.report(Notice(self.name, "reader_restarted", "it sent its power-on report"))

    def _fault(self, code: int, at: float) -> None:
        self.counters["faults"] += 1
        if code not in self.faults or at - self.faults[code] >= FAULT_REPEAT_SECONDS:
            self.faults[code] = at
            whose = " (from any reader on this port)" if len(self.bus.readers) > 1 else ""
            self.report(Notice(self.name, "reader_fault", f"Err{code}: {ix6.FAULTS[code]}{whose}"))


def system_byte(polled: bool, mute: bool) -> bytes:
    return bytes([System.POLL_MODE * polled | System.MUTE_BEEPER * mute])


def _accepted(reply: Frame) -> bool:
    return isinstance(reply, Answer) and reply.accepted
