"""The service's life, from taking the data folder to giving it back."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from functools import cache
from pathlib import Path

from controller.access.events import Event
from controller.admin import sockets, wire
from controller.service.controller import Controller
from controller.service.desk import Desk, Simulator
from controller.service.notify import notify, watchdog_seconds
from controller.service.server import converse
from controller.site import load
from controller.store.folder import DataFolder, InUse
from controller.version import VERSION

BEAT_SECONDS = 3.0
LOCK_WAIT_SECONDS = 60  # for a command that is working on the data
PARTING_SECONDS = 2.0  # for operations that are under way at a stop


@asynccontextmanager
async def service(
    config: Path, folder: DataFolder, simulator: Simulator | None = None
) -> AsyncIterator[Controller]:
    """The running controller. It serves cards by the time the block is entered."""
    with ExitStack() as held:
        await _take(folder, held)
        controller = Controller(folder, config, cache(lambda: load(config)))
        try:
            controller.records.log(Event("started", detail=f"Doorward {VERSION}"))
            await controller.start()
            async with _admin_socket(folder, Desk(controller, simulator)):
                beat = asyncio.create_task(_beat(controller))
                notify("READY=1")
                try:
                    yield controller
                finally:
                    notify("STOPPING=1")
                    beat.cancel()
                    await controller.installation.stop()  # the locks first: the rest may wait for the disk
        finally:
            controller.records.log(Event("stopped"))
            await controller.close()


async def _take(folder: DataFolder, held: ExitStack) -> None:
    deadline = time.monotonic() + LOCK_WAIT_SECONDS
    while True:
        try:
            return held.enter_context(folder.lock())
        except InUse:
            if connection := sockets.connect(folder):
                connection.close()
                raise InUse(f"a controller is running on the data folder {folder.path} already") from None
            if time.monotonic() > deadline:
                raise
            await asyncio.sleep(0.05)


@asynccontextmanager
async def _admin_socket(folder: DataFolder, desk: Desk) -> AsyncIterator[None]:
    conversations: set[asyncio.Task[None]] = set()

    def accept(requests: asyncio.StreamReader, replies: asyncio.StreamWriter) -> None:
        if sockets.may_ask(replies.get_extra_info("socket")):
            task = asyncio.create_task(converse(desk, requests, replies))
            conversations.add(task)
            task.add_done_callback(conversations.discard)
        else:
            replies.transport.abort()

    server = await asyncio.start_unix_server(accept, sock=sockets.listen(folder), limit=wire.MAX_LINE_BYTES)
    try:
        yield
    finally:
        server.close()
        with suppress(OSError):
            folder.socket.unlink()
        if conversations:
            await asyncio.wait(conversations, timeout=PARTING_SECONDS)
        for task in conversations:
            task.cancel()
        await asyncio.gather(*conversations, return_exceptions=True)


async def _beat(controller: Controller) -> None:
    """Runs on the door loop, so a loop that hangs starves systemd's watchdog."""
    seconds = min(BEAT_SECONDS, (watchdog_seconds() or BEAT_SECONDS * 3) / 3)
    while True:
        notify("WATCHDOG=1")
        await asyncio.sleep(seconds)
        await controller.review_clock()
