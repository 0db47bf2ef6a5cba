"""The FAT partition that the firmware boots from, and that an installer can open on any computer.

FAT has no journal, so the image keeps it read-only except for the moment of a write.
"""

import fcntl
import os
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

FOLDER = Path("/boot/firmware")


@dataclass(frozen=True, slots=True)
class BootPartition:
    folder: Path = FOLDER

    def read(self, name: str) -> str:
        """The text of a file; none if it is missing."""
        try:
            return (self.folder / name).read_bytes().decode(errors="surrogateescape")
        except FileNotFoundError:
            return ""

    def write(self, name: str, text: str) -> None:
        """Replace a file unless it already says `text`, and overwrite the space of the old one."""
        if self.read(name) == text:
            return
        path, draft = self.folder / name, self.folder / f"{name}.new"
        with self.writable(), ExitStack() as files:
            with draft.open("wb") as new:
                new.write(text.encode(errors="surrogateescape"))
                new.flush()
                os.fsync(new.fileno())
            # An open file keeps its clusters, so a secret can be wiped after its replacement is in place.
            old = files.enter_context(path.open("r+b", buffering=0)) if path.exists() else None
            draft.replace(path)
            self._sync()
            if old:
                old.write(bytes(os.fstat(old.fileno()).st_size))
                os.fsync(old.fileno())

    def remove(self, name: str) -> None:
        if (self.folder / name).exists():
            with self.writable():
                (self.folder / name).unlink()

    @contextmanager
    def writable(self) -> Iterator[None]:
        with ExitStack() as undo:
            folder = os.open(self.folder, os.O_RDONLY)
            undo.callback(os.close, folder)
            fcntl.flock(folder, fcntl.LOCK_EX)
            if os.statvfs(self.folder).f_flag & os.ST_RDONLY:
                self._remount("rw")
                undo.callback(self._remount, "ro")
            undo.callback(self._sync)
            yield

    def _sync(self) -> None:
        folder = os.open(self.folder, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def _remount(self, mode: str) -> None:
        done = subprocess.run(["mount", "-o", f"remount,{mode}", self.folder], capture_output=True, text=True)
        if done.returncode:
            raise OSError(done.stderr.strip())
