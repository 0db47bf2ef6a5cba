"""Files that change together with the card database, as the site file and PIN key do in a restore.

Each is written beside its target first, with a note of the revision that it waits for. The journal alone
then decides: if that revision was saved they are renamed into place, and if not they are deleted.
"""

from collections.abc import Mapping
from pathlib import Path

import msgspec

from controller.store import disk
from controller.store.folder import DataFolder


class _Note(msgspec.Struct):
    revision: int
    paths: list[str]


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.incoming")


def stage(folder: DataFolder, files: Mapping[Path, bytes], revision: int) -> None:
    targets = {path.resolve(): content for path, content in files.items()}
    for path, content in targets.items():
        mode = disk.PRIVATE if path.parent == folder.secrets.resolve() else disk.mode_of(path, disk.SHARED)
        disk.write_synced(_beside(path), content, mode, like=path)
        disk.sync_folder(path.parent)
    disk.atomic_write(folder.incoming, msgspec.json.encode(_Note(revision, list(map(str, targets)))))


def settle(folder: DataFolder, revision: int) -> None:
    """Finish or undo whatever was staged, given the revision that is on the disk."""
    try:
        note = msgspec.json.decode(folder.incoming.read_bytes(), type=_Note)
    except FileNotFoundError:
        return
    except (ValueError, msgspec.DecodeError):
        note = _Note(0, [])
    for path in map(Path, note.paths):
        if _beside(path).exists():
            if revision >= note.revision:
                _beside(path).replace(path)
            else:
                _beside(path).unlink()
            disk.sync_folder(path.parent)
    folder.incoming.unlink()
    disk.sync_folder(folder.path)
