"""One master of Linux's 1-Wire bus, through sysfs. Every call may block while the kernel searches."""

from pathlib import Path

from hal.errors import LinkError


class BusMaster:
    def __init__(self, folder: str) -> None:
        self._folder = Path(folder)

    def listing(self) -> str:
        """The devices seen in any of the last few searches, one name a line."""
        try:
            return (self._folder / "w1_master_slaves").read_text("ascii", errors="replace")
        except OSError as error:
            raise LinkError(
                f"cannot read {self._folder}: {error.strerror}; is the w1-gpio overlay loaded?"
            ) from error

    def search_seconds(self) -> float:
        """How long the kernel waits between searches of its own accord."""
        if self._number("search", default=-1) == 0:
            return float("inf")
        return self._number("timeout", default=10) + self._number("timeout_us", default=0) / 1e6

    def search_now(self) -> bool:
        """Wake the kernel's search, and leave it running. False if this process may not."""
        try:
            with (self._folder / "w1_master_search").open("r+") as search:
                search.write("-1\n")
        except OSError:
            return False
        return True

    def _number(self, attribute: str, *, default: int) -> int:
        try:
            return int((self._folder / f"w1_master_{attribute}").read_text("ascii"))
        except (OSError, ValueError):
            return default
