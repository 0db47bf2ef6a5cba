"""Reaching an OSDP reader under its own key, and the installer's commands that give it one."""

import asyncio
from abc import abstractmethod
from functools import cached_property
from typing import Annotated

from msgspec import Meta

from hal.errors import BadInput, DoorwardError, ReaderError, Refused
from hal.protocols.osdp import Packet, ReplyDecoder
from hal.readers.bus import SerialReader
from hal.readers.commands import command
from hal.readers.osdp.conversation import Conversation
from hal.readers.osdp.keys import KEY_BYTES, KeyFiles, usable
from hal.readers.osdp.news import News, Status
from hal.readers.osdp.settings import Address, OsdpSettings, Speed
from hal.readers.selftest import Check, SelfTest


class NoSession(ReaderError):
    """The reader shares no key with this controller."""


class OsdpCommands(SerialReader[OsdpSettings, Packet]):
    conversation: Conversation | None = None
    status = Status()

    @abstractmethod
    def hear(self, news: News, at: float) -> None: ...

    def decoder(self) -> ReplyDecoder:
        return ReplyDecoder()

    @cached_property
    def _key_files(self) -> KeyFiles:
        return KeyFiles(self.hardware.secrets, self.name)

    async def stop(self) -> None:
        await super().stop()
        self._hang_up()

    async def connect(self) -> Conversation:
        """Begin a new session as the site file demands. The default key is never tried here."""
        self._hang_up()
        if self.settings.secure:
            self.conversation = await self._under_known_key()
        else:
            self.conversation = await Conversation.open(self, None, self.hear)
        if self.conversation is None:
            raise NoSession("it will not talk without a secure channel")
        return self.conversation

    async def _under_known_key(self) -> Conversation:
        keys = await asyncio.to_thread(self._key_files.known)
        for key in keys:
            if conversation := await Conversation.open(self, key, self.hear):
                await asyncio.to_thread(self._key_files.confirm, key)
                return conversation
        cause = "it does not accept its key" if keys else "it has no key yet"
        raise NoSession(f"{cause}: put it in install mode, and run: doorward reader {self.name} install-key")

    def _hang_up(self) -> None:
        if self.conversation:
            self.conversation.session.close()
            self.conversation = None

    @command
    async def install_key(self) -> str:
        """Give the reader a new key of its own, and keep that key here.

        A new reader must be in install mode. Its first key travels under the standard's public one, so do
        this on a cable that you can see from end to end. A key from here is simply replaced.
        """
        async with self.turn():
            self._hang_up()
            self.set_up_again()
            try:
                old = await self._under_known_key()
            except NoSession:
                old = None
            try:
                key = await asyncio.to_thread(self._key_files.stage)
                if old:
                    old.session.submit(old.session.set_key(key))
                    await old.step()
            finally:
                if old:
                    old.session.close()
            proof = await Conversation.open(self, key, self.hear, install=old is None)
            if proof is None:
                raise Refused(
                    "the reader did not take a key: put it in install mode, "
                    "or if it has one from another controller, enter that with use-key"
                )
            proof.session.close()
            await asyncio.to_thread(self._key_files.confirm, key)
        return "the reader has a new key"

    @command(wire=False)
    async def use_key(
        self, key: Annotated[bytes, Meta(description="32 hex digits", extra={"secret": True})]
    ) -> str:
        """Keep a key that the reader was given elsewhere. It takes over once the reader uses it."""
        if not usable(key):
            raise BadInput(
                f"a key has {KEY_BYTES * 2} hex digits, and is neither all zeros nor the default key"
            )
        await asyncio.to_thread(self._key_files.stage, key)
        return "the key is saved"

    @command
    async def set_address(self, address: Address, *, baud: Speed | None = None) -> str:
        """Move the reader to another address, and with --baud to another speed."""
        speed = baud or self.settings.baud
        for other in self.bus.readers:
            if other is not self and other.online and other.settings.address == address:
                raise BadInput(f'reader "{other.name}" answers at address {address} already')
        async with self.turn():
            self.set_up_again()
            conversation = await self.connect()
            if not await conversation.do(conversation.session.set_address(address, speed)):
                raise Refused("the reader refused to change its address")
        return f"now write address = {address} and baud = {speed} in the site file"

    @command
    async def selftest(self) -> SelfTest:
        """Check the secure channel, and list what the reader says that it has."""
        try:
            async with self.turn():
                conversation = self.conversation if self.ready and self.conversation else await self.connect()
                session = conversation.session
                for query in session.status_queries():
                    await conversation.do(query)
        except DoorwardError as error:
            return SelfTest("", [Check("session", "failed", str(error))])
        secure, tampered = self.settings.secure, self.status.tampered
        checks = [
            Check("session", "ok" if secure else "warning", "secure channel" if secure else "not encrypted"),
            Check("tamper switch", "failed" if tampered else "ok", "open" if tampered else "closed"),
            Check("lamp", "ok" if session.has_led else "warning", "" if session.has_led else "none"),
            Check("beeper", "ok" if session.has_beeper else "warning", "" if session.has_beeper else "none"),
            Check("terminals", "ok", f"{session.inputs} inputs, {session.timed_outputs} timed outputs"),
        ]
        return SelfTest(session.identity, checks)
