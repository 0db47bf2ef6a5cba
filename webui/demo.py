"""Runs the web UI beside `doorward demo`: its own process, on loopback, with a random password."""

import secrets
import shutil
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from controller.admin.edits import NotFound
from hal.errors import BadInput, DoorwardError
from webui.accounts.admins import Admins
from webui.accounts.database import AccountDatabase
from webui.accounts.roles import Role
from webui.server import Address

LOGIN = "demo"


@dataclass(frozen=True, slots=True)
class DemoUi:
    process: subprocess.Popen[str]
    url: str
    login: str
    password: str


@contextmanager
def running(config: Path, data: Path, listen: str = "127.0.0.1:8080") -> Iterator[DemoUi]:
    address = Address.parse(listen)
    if not address.is_loopback:
        raise BadInput("the demo listens on loopback only, as 127.0.0.1:8080")
    password = "-".join(secrets.token_hex(2) for _ in range(4))
    admins = Admins(AccountDatabase(data / "web"))
    with suppress(NotFound):
        admins.remove(LOGIN, even_the_last=True)
    admins.add(LOGIN, Role.ADMIN, password)

    command = [sys.executable, "-c", "from controller.cli.main import main; main()", "web", "--demo"]
    command += ["--config", str(config), "--data", str(data), "--listen", str(_free(address))]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield DemoUi(process, _await_url(process), LOGIN, password)
        finally:
            process.terminate()
            process.wait()


def _free(address: Address) -> Address:
    """`address`, or any port if its own is taken."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        socket.create_server((address.host, address.port), family=family).close()
    except OSError:
        return Address(address.host, 0)
    return address


def _await_url(process: subprocess.Popen[str]) -> str:
    assert process.stderr is not None
    said = []
    for line in process.stderr:
        if " ready at " in line:
            threading.Thread(
                target=shutil.copyfileobj, args=(process.stderr, sys.stderr, 1), daemon=True
            ).start()
            return line.split()[-1]
        said.append(line)
    raise DoorwardError(f"the web UI did not start: {''.join(said).strip()}")
