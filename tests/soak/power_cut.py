"""A disk that loses power. A kill leaves the kernel's cache intact, so only this shows a missing fsync."""

import os
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

SECTOR = 64  # smaller than a real one, so that short lines tear too


class Disk:
    """Follows what has been synced under `root`, and can write out what a power cut might leave of it.

    A file's data is safe after its own fsync, and a name after its folder's. Until then any of the writes,
    creations, renames and deletions may have happened or not, in any combination. `moment` is called
    whenever a cut would be of interest.
    """

    def __init__(self, root: Path, rng, moment):
        self._root, self._rng, self._moment = root, rng, moment
        self._open = os.open
        self._descriptors = {}  # by inode; holding them stops the kernel from giving an inode out again
        self._seen, self._pending = {}, {}  # by folder
        self._safe_names, self._safe_data = {}, {}
        self._look()
        for inode in self._descriptors:
            self._sync(inode)

    @contextmanager
    def watching(self):
        with ExitStack() as stack:
            for name in ("open", "mkdir", "replace", "link", "unlink", "write"):
                stack.enter_context(mock.patch.object(os, name, self._watched(getattr(os, name))))
            stack.enter_context(mock.patch.object(os, "fsync", self._fsync))
            try:
                yield
            finally:
                for descriptor in self._descriptors.values():
                    os.close(descriptor)

    def cut(self) -> dict[str, bytes | None]:
        """One possible outcome: the content of each path, and None for a folder."""
        image, torn = {}, {}

        def walk(folder, prefix):
            names = dict(self._safe_names.get(folder, {}))
            for step in self._pending[folder]:
                if self._rng.random() < 0.5:
                    names.update(step)
            for name, inode in sorted(names.items()):
                if inode in self._seen:
                    image[prefix + name] = None
                    walk(inode, f"{prefix}{name}/")
                elif inode:
                    image[prefix + name] = torn.setdefault(inode, self._torn(inode))

        walk(self._root.stat().st_ino, "")
        return image

    def _torn(self, inode):
        old, new, rng = self._safe_data.get(inode, b""), self._content(inode), self._rng
        if old == new:
            return old
        length = rng.choice([len(old), len(new), rng.randint(*sorted((len(old), len(new))))])
        versions = old.ljust(length, b"\0"), new + old[len(new) :].ljust(length, b"\0")
        share = rng.choice([0, 0.5, 0.95, 1])
        sectors = (versions[rng.random() < share][at : at + SECTOR] for at in range(0, length, SECTOR))
        return b"".join(sectors)[:length]

    def _content(self, inode):
        descriptor = self._descriptors[inode]
        return os.pread(descriptor, os.fstat(descriptor).st_size, 0)

    def _watched(self, call):
        def watched(*arguments, **options):
            result = call(*arguments, **options)
            self._look()
            if call.__name__ == "write" and self._rng.random() < 0.5:
                self._moment()
            return result

        return watched

    def _fsync(self, descriptor):
        self._moment()
        self._sync(os.fstat(descriptor).st_ino)

    def _sync(self, inode):
        if inode in self._seen:
            self._safe_names[inode], self._pending[inode] = self._seen[inode], []
        else:
            self._safe_data[inode] = self._content(inode)

    def _look(self, path=None):
        path = path or self._root
        folder, names = self._hold(path), {}
        for entry in list(os.scandir(path)):
            names[entry.name] = self._look(entry.path) if entry.is_dir() else self._hold(entry.path)
        before, pending = self._seen.get(folder, {}), self._pending.setdefault(folder, [])
        if step := {name: names.get(name) for name in before | names if before.get(name) != names.get(name)}:
            pending.append(step)
        self._seen[folder] = names
        return folder

    def _hold(self, path):
        inode = Path(path).stat().st_ino
        if inode not in self._descriptors:
            self._descriptors[inode] = self._open(path, os.O_RDONLY)
        return inode
