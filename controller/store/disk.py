"""File operations that survive a power cut. All of them block, and raise OSError."""

import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

SHARED = 0o640
PRIVATE = 0o600


def atomic_write(path: Path, data: bytes | Iterable[bytes], mode: int = SHARED) -> None:
    """After a power cut, `path` holds all of its old content or all of the new."""
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}.tmp")
    try:
        write_synced(draft, data, mode, like=path)
        draft.replace(path)
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise
    sync_folder(path.parent)


def write_synced(path: Path, data: bytes | Iterable[bytes], mode: int, like: Path | None = None) -> None:
    descriptor = create(path, mode, like)
    try:
        for piece in [data] if isinstance(data, bytes) else data:
            write_all(descriptor, piece)
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def create(path: Path, mode: int = SHARED, like: Path | None = None) -> int:
    """Open a new file in place of any old one, with `mode` whatever the umask."""
    path.unlink(missing_ok=True)
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    with suppress(PermissionError):  # FAT, as on a USB stick, has neither modes nor owners
        os.fchmod(descriptor, mode)
        _hand_over(descriptor, like if like and like.exists() else path.parent)
    return descriptor


def make_folder(path: Path, mode: int = 0o750) -> None:
    """Leaves an existing folder as it is."""
    if path.is_dir():
        return
    path.mkdir(mode, parents=True, exist_ok=True)
    with suppress(PermissionError):
        path.chmod(mode)
        _hand_over(path, path.parent)
    sync_folder(path.parent)


def _hand_over(made: int | Path, model: Path) -> None:
    """What root makes at the command line must stay usable by the service's own user."""
    if os.geteuid() == 0:
        owner = model.stat()
        os.chown(made, owner.st_uid, owner.st_gid)


def probe(folder: Path) -> None:
    """Raises unless the disk takes a small write."""
    path = folder / ".probe.tmp"
    try:
        write_synced(path, bytes(4096), PRIVATE)
    finally:
        path.unlink(missing_ok=True)


def mode_of(path: Path, default: int) -> int:
    return stat.S_IMODE(path.stat().st_mode) if path.exists() else default


def write_all(descriptor: int, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(descriptor, rest) :]


def sync_folder(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def cause(error: Exception) -> str:
    """`No space left on device`, without the error's number."""
    return getattr(error, "strerror", None) or str(error)
