"""The image's releases: folders on the boot partition, of which config.txt names the one to start."""

import os
import re
import shutil
import zipfile
import zlib
from pathlib import Path

from controller.appliance.boot_partition import BootPartition
from hal.errors import BadInput, DoorwardError

NEEDED = ("vmlinuz", "initrd.img", "cmdline.txt", "root.squashfs")
SPARE_BYTES = 4 << 20
CMDLINE = Path("/proc/cmdline")

_PREFIX = re.compile(r"^os_prefix=([^/\s]+)/", re.MULTILINE)
_MEMBER = re.compile(r"(\d[\w.+-]{0,23})/(overlays/)?(\w[\w.-]*)?", re.ASCII)


def installed(boot: BootPartition) -> list[str]:
    folders = boot.folder.glob("[0-9]*/")
    return sorted(folder.name for folder in folders if all((folder / name).is_file() for name in NEEDED))


def running() -> str | None:
    found = re.search(r"\bdoorward\.release=(\S+)", CMDLINE.read_text())
    return found[1] if found else None


def chosen(boot: BootPartition) -> str:
    """The release that the next boot will start."""
    if found := _PREFIX.search(boot.read("config.txt")):
        return found[1]
    raise DoorwardError("this is not Doorward's SD-card image; on Raspberry Pi OS, run install.sh to upgrade")


def choose(boot: BootPartition, release: str) -> None:
    chosen(boot)
    if release not in installed(boot):
        raise BadInput(f"there is no release {release} on this card; it has {', '.join(installed(boot))}")
    boot.write("config.txt", _PREFIX.sub(f"os_prefix={release}/", boot.read("config.txt")))


def upgrade(boot: BootPartition, archive: Path) -> str:
    """Unpack a release and choose it. Of the others, only the running one stays, as the way back."""
    way_back = running() or chosen(boot)
    try:
        with zipfile.ZipFile(archive) as files:
            release = _release_in(files, archive)
            if release == way_back:
                raise BadInput(f"{release} is the release that is running")
            if damaged := files.testzip():
                raise zipfile.BadZipFile(f"{damaged} is damaged")
            choose(boot, way_back)
            with boot.writable():
                _unpack(files, release, boot, way_back)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise BadInput(f"{archive} is not a whole upgrade file ({error}); copy it again") from None
    choose(boot, release)
    return release


def _release_in(files: zipfile.ZipFile, archive: Path) -> str:
    names = files.namelist()
    releases = {found[1] if (found := _MEMBER.fullmatch(name)) else "" for name in names}
    release = releases.pop() if len(releases) == 1 else ""
    if not release or any(f"{release}/{name}" not in names for name in NEEDED):
        raise BadInput(
            f"{archive} holds no release; give a file named like doorward-0.1.0-20260101.upgrade.zip"
        )
    return release


def _unpack(files: zipfile.ZipFile, release: str, boot: BootPartition, way_back: str) -> None:
    draft = boot.folder / "upgrade.new"
    for name in (draft.name, release, *installed(boot)):
        if name != way_back and (boot.folder / name).exists():
            shutil.rmtree(boot.folder / name)
    if (
        sum(member.file_size for member in files.infolist()) + SPARE_BYTES
        > shutil.disk_usage(boot.folder).free
    ):
        raise DoorwardError(f"{boot.folder} has no room for {release}; remove your own files from it")
    files.extractall(draft)
    os.sync()
    (draft / release).rename(boot.folder / release)
    draft.rmdir()
