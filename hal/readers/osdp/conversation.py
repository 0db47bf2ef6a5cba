"""A session on the bus: each of its packets is one request."""

import asyncio
from collections.abc import Callable
from functools import partial
from importlib import import_module
from time import monotonic
from typing import TYPE_CHECKING, Any

from hal.errors import NoReply, ReaderError
from hal.protocols.osdp import Packet, answers
from hal.readers.bus import Match, Request, SerialReader
from hal.readers.osdp.news import News
from hal.readers.osdp.settings import INSTALL_LIBRARY, NO_LIBRARY, OsdpSettings

if TYPE_CHECKING:
    from hal.readers.osdp.session import Command, Session

POLL_GAP_SECONDS = 0.052  # libosdp polls no sooner than 50 ms after a reply
REPLY_SECONDS = 0.2  # the standard's limit
TRIES = 3  # a reader that sees a sequence number again repeats its reply, and does not act twice
_HANDSHAKE_PACKETS = 12  # identity, capabilities, three challenges and a key, with room to spare


class SessionEnded(ReaderError):
    """The reader restarted, or said something that failed the secure channel's checks."""


class Conversation:
    def __init__(
        self,
        reader: SerialReader[OsdpSettings, Packet],
        session: "Session",
        hear: Callable[[News, float], None],
        *,
        secret: bool,
    ) -> None:
        self._reader = reader
        self.session = session
        self._hear = hear
        self._secret = secret
        self.replied_at = 0.0

    @classmethod
    async def open(
        cls,
        reader: SerialReader[OsdpSettings, Packet],
        key: bytes | None,
        hear: Callable[[News, float], None],
        *,
        install: bool = False,
    ) -> "Conversation | None":
        """None if the reader answers, and not as one that has `key`."""
        session = (await _library()).Session(reader.settings.address, key, install=install)
        # Plain packets hold PINs, and anyone can decrypt a key that is sent under the default one.
        conversation = cls(reader, session, hear, secret=install or key is None)
        try:
            for _ in range(_HANDSHAKE_PACKETS):
                if session.up or not await conversation.step(tries=1):
                    break
            # libosdp's first packet in a session tells its buffer size, and would hold up a lock command.
            if session.up and await conversation.step() and session.up:
                return conversation
        except BaseException:
            session.close()
            raise
        session.close()
        return None

    async def step(self, *, tries: int = TRIES, deadline: float | None = None) -> bool:
        """Send the next packet and take in its reply. False if libosdp has none to send yet."""
        packet = self.session.next_packet()
        if packet is None:
            return False
        request = Request(
            packet,
            partial(match, packet),
            name=f"address {self._reader.settings.address}",
            timeout_seconds=REPLY_SECONDS,
            reply_bytes=128,
            garbled_by=("checksum",),
            secret=self._secret,
        )
        try:
            reply = await self._ask(request, tries, deadline)
        except BaseException:
            self.session.close()  # libosdp would send this packet again, at a time of its own
            raise
        self.replied_at = monotonic()
        for news in self.session.receive(reply.data):
            self._hear(news, self.replied_at)
        return True

    async def poll(self) -> bool:
        self._require_up()
        polled = await self.step()
        self._require_up()
        return polled

    async def do(self, command: "Command", *, deadline: float | None = None) -> bool:
        """Whether the reader accepted the command. After `deadline` it is not sent again."""
        self._require_up()
        self.session.submit(command)
        while self.session.outcome is None:
            if not await self.step(deadline=deadline):
                self.session.close()
                raise SessionEnded("the reader is too busy to take a command")
        return self.session.outcome

    async def _ask(self, request: Request[Packet], tries: int, deadline: float | None) -> Packet:
        while True:
            try:
                return await self._reader.ask(request)
            except NoReply:
                tries -= 1
                if not tries or (deadline is not None and monotonic() > deadline):
                    raise

    def _require_up(self) -> None:
        if not self.session.up:
            raise SessionEnded("the reader broke off its session")


def match(request: bytes, reply: Packet) -> Match:
    return Match.LAST if answers(request, reply) else Match.NO


async def _library() -> Any:
    try:
        return await asyncio.to_thread(import_module, "hal.readers.osdp.session")
    except (ImportError, AttributeError) as error:
        raise ReaderError(f"{NO_LIBRARY}: {INSTALL_LIBRARY}") from error
