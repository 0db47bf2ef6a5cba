import errno
import os
import threading

import pytest

from controller.store import trouble
from controller.store.database import CardDatabase
from controller.store.folder import DataFolder


@pytest.fixture
def folder(tmp_path):
    return DataFolder(tmp_path / "data")


@pytest.fixture
def alarms():
    return []


@pytest.fixture
async def database(folder, alarms):
    database = CardDatabase.open(folder, on_trouble=alarms.append)
    yield database
    await database.close()


class FaultyDisk:
    """Stands between the store and the kernel. It does not really sync, which only a power cut can tell."""

    def __init__(self, monkeypatch):
        self.fault = None
        self.running = threading.Event()
        self.running.set()
        self.waiting = threading.Event()
        write, open_file = os.write, os.open

        def faulty_write(descriptor, data):
            if self.fault == "full":
                write(descriptor, data[: len(data) // 2])
                self._fail(errno.ENOSPC)
            return write(descriptor, data)

        def faulty_open(path, flags, *rest, **options):
            if self.fault == "read-only" and flags & (os.O_WRONLY | os.O_RDWR):
                self._fail(errno.EROFS)
            return open_file(path, flags, *rest, **options)

        def faulty_sync(descriptor):
            if not self.running.is_set():
                self.waiting.set()
                self.running.wait()
            if self.fault == "failing":
                self._fail(errno.EIO)

        monkeypatch.setattr(os, "write", faulty_write)
        monkeypatch.setattr(os, "open", faulty_open)
        monkeypatch.setattr(os, "fsync", faulty_sync)
        monkeypatch.setattr(trouble, "RETRY_SECONDS", 0.01)

    def _fail(self, number):
        raise OSError(number, os.strerror(number))


@pytest.fixture(autouse=True)
def disk(monkeypatch):
    disk = FaultyDisk(monkeypatch)
    yield disk
    disk.running.set()
