"""The real `doorward demo`, as its own processes."""

import re
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from controller.admin.client import AdminClient
from controller.store.folder import DataFolder
from tests.waiting import wait_until

DOORWARD = [sys.executable, "-c", "from controller.cli.main import main; main()"]
ANNOUNCEMENT = re.compile(r"Web UI: (\S+)/\s+login: (\S+)\s+password: (\S+)")


@dataclass
class Demo:
    url: str
    login: str
    password: str
    folder: DataFolder
    output: Path

    def call(self, operation):
        return AdminClient(self.folder, by="test").call(operation)


@contextmanager
def running_demo(place: Path):
    output, data = place / "demo.log", place / "data"
    command = [*DOORWARD, "demo", "--listen", "127.0.0.1:0", "--data", str(data), "--stay"]
    with (
        output.open("w") as log,
        subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log) as process,
    ):

        def announced():
            assert process.poll() is None, output.read_text()
            return ANNOUNCEMENT.search(output.read_text())

        try:
            yield Demo(*wait_until(announced, 120).groups(), DataFolder(data), output)
        finally:
            process.terminate()
