"""Both ends of the admin socket, which only the service's user and group can open.

It is a file in the data folder. Where a full or read-only disk allows no new file, it gets a name in Linux's
abstract namespace instead, so that a lockdown can still be called. Such a name has no permissions, so there
each end checks who the other is.
"""

import os
import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager

from controller.store.folder import DataFolder
from hal.errors import DoorwardError

SO_PEERGROUPS = 59
BACKLOG = 128


def listen(folder: DataFolder) -> socket.socket:
    """The caller holds the folder's lock, so a socket that is there already is a dead service's."""
    listener = socket.socket(socket.AF_UNIX)
    os.fchmod(listener.fileno(), 0o660)  # before it has a name, so that it is never open to others
    try:
        folder.socket.unlink(missing_ok=True)
        with _file_address(folder) as address:
            listener.bind(address)
        folder.socket.chmod(0o660)  # whatever the umask took away
    except OSError:
        listener.close()
        listener = socket.socket(socket.AF_UNIX)
        listener.bind(_abstract_address(folder))
    listener.listen(BACKLOG)
    return listener


def may_ask(connection: socket.socket) -> bool:
    if isinstance(connection.getsockname(), str):
        return True  # the file's permissions have decided
    user, group = _peer(connection)
    others = memoryview(connection.getsockopt(socket.SOL_SOCKET, SO_PEERGROUPS, 1024)).cast("I")
    return user in (0, os.geteuid()) or os.getegid() in (group, *others)


def connect(folder: DataFolder) -> socket.socket | None:
    """A connection to the service, or None if it is not running."""
    try:
        with _file_address(folder) as address:
            connection = _connected(address)
        return connection or _connected_abstract(folder)
    except FileNotFoundError:
        return None
    except PermissionError:
        raise DoorwardError(f"you may not open {folder.socket}; use sudo, or join its group") from None


def _connected_abstract(folder: DataFolder) -> socket.socket | None:
    connection = _connected(_abstract_address(folder))
    if connection and _peer(connection)[0] not in (0, folder.path.stat().st_uid):
        connection.close()  # anyone can take such a name
        return None
    return connection


def _connected(address: str) -> socket.socket | None:
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.connect(address)
    except OSError as error:
        connection.close()
        if isinstance(error, FileNotFoundError | ConnectionRefusedError):
            return None
        raise
    return connection


@contextmanager
def _file_address(folder: DataFolder) -> Iterator[str]:
    """By way of a descriptor, because an address holds 107 bytes and a path may be longer."""
    descriptor = os.open(folder.path, os.O_PATH)
    try:
        yield f"/proc/self/fd/{descriptor}/{folder.socket.name}"
    finally:
        os.close(descriptor)


def _abstract_address(folder: DataFolder) -> str:
    found = folder.path.stat()
    return f"\0doorward:{found.st_dev}:{found.st_ino}"


def _peer(connection: socket.socket) -> tuple[int, int]:
    _, user, group = struct.unpack("iII", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return user, group
