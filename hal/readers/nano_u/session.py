"""Commands over any link: logged in, and with each operation code turned into a result or an error."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from hal.errors import NoReply, ReaderError
from hal.protocols.netronix import values
from hal.protocols.netronix.codes import Command, Failed, OpCode, Reply, Request
from hal.readers.nano_u.transport import OnReply, Transport

T = TypeVar("T")


class Session:
    def __init__(self, transport: Transport, password: str) -> None:
        self.transport = transport
        self.password = password
        self.in_doubt = False  # a reply was lost or the login lapsed, so the module may have restarted

    async def ask(self, request: Request, on_reply: OnReply | None = None) -> Reply:
        """The reply, whatever its code. If the login has lapsed, it is the one after logging in again."""
        async with self.transport.turn():
            try:
                reply = await self.transport.exchange(request, on_reply)
                if reply.code == OpCode.WRONG_PASSWORD and request.command is not Command.LOGIN_USER:
                    self.in_doubt = True
                    await self.login(self.password)
                    reply = await self.transport.exchange(request, on_reply)
            except NoReply:
                self.in_doubt = True
                raise
        return reply

    async def call(self, command: Command, parameters: bytes = b"") -> bytes:
        """The data of a successful reply."""
        reply = await self.ask(Request(command, parameters))
        if reply.code != OpCode.SUCCESSFUL:
            raise Failed(command, reply.code)
        return reply.data

    async def login(self, password: str) -> None:
        await self.call(Command.LOGIN_USER, values.password_bytes(password))

    async def version(self) -> str:
        return values.parse_version(await self.call(Command.FIRMWARE_VERSION))

    async def clock(self) -> str:
        return values.parse_clock(await self.call(Command.GET_RTC))

    async def port(self, port: int) -> values.OutputPort | values.InputPort:
        return values.parse_port(port, await self.call(Command.GET_IO_CONFIG, bytes([port])))

    async def input(self, port: int) -> values.InputState:
        return values.parse_input(await self.call(Command.READ_INPUTS, bytes([port])))

    async def auto_reader(self) -> values.AutoReader:
        return values.parse_auto_reader(await self.call(Command.GET_AUTO_READER_CONFIG))

    async def access_control(self) -> bool:
        return any(values.sized("its access control", await self.call(Command.ACCESS_CONTROL_CONFIG_READ), 1))


async def twice(step: Callable[[], Awaitable[T]]) -> T:
    """Take a step that is safe to repeat, so that one lost reply does not count as a refusal."""
    try:
        return await step()
    except NoReply:
        return await step()


async def optional(step: Callable[[], Awaitable[T]]) -> T | None:
    """None where this module refuses, ignores or garbles the step."""
    try:
        return await twice(step)
    except ReaderError:
        return None
