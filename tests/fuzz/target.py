"""What a fuzz target is."""

import os
import re
import sys
from collections.abc import Callable
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fnmatch import fnmatch
from importlib import import_module

from hal.errors import DoorwardError

TARGETS = {}
MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None  # for scratch files, which are synced often


@dataclass(frozen=True)
class Target:
    run: Callable[[bytes], object]  # may raise a DoorwardError, and nothing else
    seeds: Callable[[], list[bytes]]
    reaches: tuple[str, ...]  # functions that the corpus must enter, each as `file:name`

    def attempt(self, data):
        try:
            self.run(data)
        except DoorwardError as error:
            if not str(error).encode():
                raise AssertionError("an error with no message") from error

    def unreached(self, inputs):
        """Those of `reaches` that these inputs do not enter, and how many functions of ours they do."""
        codes = set()
        sys.setprofile(lambda frame, *_: codes.add(frame.f_code))
        try:
            for data in inputs:
                with suppress(Exception):
                    self.run(data)
        finally:
            sys.setprofile(None)
        entered = {f"{code.co_filename}:{code.co_name}" for code in codes}
        ours = [name for name in entered if re.search("/(hal|controller)/", name)]
        return [name for name in self.reaches if not any(fnmatch(n, f"*/{name}") for n in ours)], len(ours)


def target(seeds, *reaches):
    def register(run):
        TARGETS[run.__name__] = Target(run, seeds if callable(seeds) else lambda: seeds, reaches)
        return run

    return register


@contextmanager
def no_refusal():
    """For what follows once the input has been accepted."""
    try:
        yield
    except DoorwardError as error:
        raise AssertionError(f"accepted, and then: {error}") from error


def load_targets():
    for module in ("wires", "drivers", "files", "service"):
        import_module(f"tests.fuzz.{module}")
