"""The door while the controller is busy: its 99th percentile beside that of a bare pyserial loop."""

import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.bench.contest import Contestant, frames_of, take_turns
from tests.bench.sample_data import folder_with, people, report, report_ratio
from tests.process import COMMAND
from webui import demo
from webui.accounts.database import AccountDatabase
from webui.accounts.roles import Role
from webui.accounts.tokens import Tokens

CARDS = 100_000
IMPORTED = 75_000
LEAST_ROUNDS = 1500

FLOOD = """
import sys, time, urllib.request
from concurrent.futures import ThreadPoolExecutor
def ask(path, until=time.monotonic() + 3):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    while time.monotonic() < until:
        opener.open(urllib.request.Request(sys.argv[1] + path, None, {"Authorization": sys.argv[2]})).read()
list(ThreadPoolExecutor(8).map(ask, ["/api/v1/status", "/login"] * 4))
"""


def card_list(path, start):
    rows = (f"{name},{card},{until}\n" for name, card, until in people(IMPORTED, start))
    path.write_text("Name,Card,Valid until\n" + "".join(rows))
    return path


@contextmanager
def under_way(commands):
    """Run each command again and again. Gives a function that tells whether each has finished once."""
    stop, results = threading.Event(), [[] for _ in commands]

    def repeat(command, codes):
        while not stop.is_set():
            codes.append(subprocess.run(command, capture_output=True).returncode)

    threads = [threading.Thread(target=repeat, args=each) for each in zip(commands, results, strict=True)]
    for thread in threads:
        thread.start()
    try:
        yield lambda: all(results)
    finally:
        stop.set()
        for thread in threads:
            thread.join()
    assert not any(map(any, results)), "a load failed, so it was no load"


def measure(label, commands, bare, service):
    with under_way(commands) as finished:
        take_turns([bare, service], lambda: len(bare.times) < LEAST_ROUNDS or not finished())
    report_ratio(f"99th percentile during {label} / bare loop's", bare.p99, service.p99, 3, "µs", 1e6)
    slowest = f"{max(service.times) * 1000:.1f} / {max(bare.times) * 1000:.1f} ms"
    report(f"  median, and slowest of {len(bare.times):,}", f"{service.median / bare.median:.2f}x, {slowest}")


def main():
    with tempfile.TemporaryDirectory() as name, ExitStack() as held:
        scratch = Path(name)
        folder = folder_with(scratch / "data", CARDS)
        service = held.enter_context(Contestant(frames_of(CARDS))).start_service(folder)
        bare = held.enter_context(Contestant(frames_of(10))).start_bare()
        ui = held.enter_context(demo.running(service.config, folder.path, "127.0.0.1:0"))
        token = Tokens(AccountDatabase(folder.web)).make("bench", Role.VIEWER, admin=ui.login)
        doorward = [*COMMAND, *service.place]
        first, second = (card_list(scratch / f"{n}.csv", CARDS + n * IMPORTED) for n in range(2))
        loads = {
            "an import": [*doorward, "cards", "import", first],
            "a backup": [*doorward, "backup", scratch / "backup.zip"],
            "a log search": [*doorward, "events", "--json", "--door", "front"],
            "a web flood": [sys.executable, "-c", FLOOD, ui.url.rstrip("/"), f"Bearer {token}"],
        }
        for label, command in loads.items():
            measure(label, [command], bare, service)
        loads["an import"][-1] = second
        measure("all four", list(loads.values()), bare, service)


if __name__ == "__main__":
    main()
