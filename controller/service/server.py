"""One conversation on the admin socket."""

import asyncio
import logging
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing, suppress
from typing import Any, Protocol

from controller.admin import wire
from controller.admin.operations import Operation, Watch
from hal.errors import BadInput, DoorwardError

PATIENCE_SECONDS = 30  # for a client that neither sends nor reads

logger = logging.getLogger(__name__)


class Answerer(Protocol):
    async def perform(self, request: Operation[Any], by: str, slices: AsyncIterator[bytes]) -> object: ...
    def watch(self, request: Watch[Any]) -> AsyncGenerator[object, None]: ...


async def converse(desk: Answerer, requests: asyncio.StreamReader, replies: asyncio.StreamWriter) -> None:
    """Answer one connection."""
    try:
        await _answer(desk, requests, replies)
    except DoorwardError as error:
        replies.write(wire.encode_error(error))
    except (ConnectionError, TimeoutError, asyncio.IncompleteReadError):
        replies.transport.abort()
    except Exception as error:
        logger.exception("an admin operation failed")
        replies.write(wire.encode_error(DoorwardError(f"the controller failed at this: {error!r}")))
    finally:
        replies.close()
        with suppress(ConnectionError, TimeoutError):
            await asyncio.wait_for(replies.wait_closed(), PATIENCE_SECONDS)
        replies.transport.abort()


async def _answer(desk: Answerer, requests: asyncio.StreamReader, replies: asyncio.StreamWriter) -> None:
    operation, by = wire.decode_request(await _line(requests))
    if not isinstance(operation, Watch):
        replies.write(wire.encode_result(await desk.perform(operation, by, _slices(requests))))
        return

    async def pass_on() -> None:
        async with aclosing(desk.watch(operation)) as results:
            async for result in results:
                replies.write(wire.encode_result(result))
                await asyncio.wait_for(replies.drain(), PATIENCE_SECONDS)

    passing = asyncio.create_task(pass_on())
    hang_up = asyncio.create_task(requests.read(1))
    try:
        done, _ = await asyncio.wait((passing, hang_up), return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        passing.cancel()
        hang_up.cancel()
        await asyncio.gather(passing, hang_up, return_exceptions=True)


async def _slices(requests: asyncio.StreamReader) -> AsyncIterator[bytes]:
    while line := await _line(requests):
        yield line


async def _line(requests: asyncio.StreamReader) -> bytes:
    try:
        async with asyncio.timeout(PATIENCE_SECONDS):
            return (await requests.readuntil(b"\n"))[:-1]
    except asyncio.LimitOverrunError:
        raise BadInput(f"a request has at most {wire.MAX_LINE_BYTES // 1024} KiB") from None
