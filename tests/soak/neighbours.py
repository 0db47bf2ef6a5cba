"""A good door beside bad neighbours: babbling readers, stuck and chattering lines, and rude admin clients.

Two services are shown cards in turn, at the same kind of door. One has the bad neighbour. Its door must open
for every card, it must still take a lockdown, and its log must not be flooded. The time from card to strike
is reported against the other's, and fails nothing: it depends on what else the machine is doing.
"""

import math
import multiprocessing
import os
import random
import resource
import subprocess
import sys
import tempfile
import time
import tty
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from controller.admin import operations as op
from controller.admin.client import AdminClient
from controller.store.history import EventReader
from hal.protocols import jbus
from hal.protocols.hyperx.tags import Tag
from hal.protocols.netronix.uart import Frame
from tests.bench.contest import SITE, Contestant, frames_of, take_turns
from tests.bench.sample_data import folder_with
from tests.process import environment
from tests.soak import nuisances, verdict

CARDS = 500
MOST_EVENTS_A_MINUTE = 150  # of the neighbour's making, for as long as the service runs
DESCRIPTORS = 1024  # what systemd gives a service
USUAL = ("ready:", "warning")

NEXT_DOOR = """
[readers.next]
door = "next"
{keys}
[doors.next]
lock = "gpio17"
contact = "gpio22"
exit_button = "gpio25"
"""
SERIAL = 'port = "{port}"\ntype = "{type}"\n'
ON_PINS = """type = "wiegand"
d0 = "gpio23"
d1 = "gpio24"
[readers.stripe]
door = "next"
type = "iso2"
clock = "gpio5"
data = "gpio6"
"""
TAG = Tag("1239999")
BABBLERS = {
    "iX6": ("ix6", "", [b"\x024B00423C15\r\n\x03", b"iX6 Ver 1.1\r\n", b"Err3\r\n", b"\x06"]),
    "HYPERX": ("hyperx", 'mode = "interrupt"', [jbus.counted(2, 4, TAG.encode()).encode()]),
    "HYPERX in test mode": ("hyperx", 'mode = "test"', [b"\r\n" + TAG.line()]),
    "uPASS": ("upass", "", [b"START NEDAP\r\n", b"TEST\r\n", b"4001020F0DC002040800ABCD\r\n", b"DONE\r\n"]),
    "NANO-U": ("nano-u", "", [bytes(Frame(1, 0x13, b"\0\1abcde\xff")), bytes(Frame(1, 0x11, b"\xff"))]),
    "OSDP": ("osdp", "secure = false", [bytes.fromhex("53800700 0040 E6")]),
}
PIN_FAULTS = {
    "a storm on Wiegand and ISO2 lines": nuisances.storm,
    "stray pulses on them": nuisances.stray_pulses,
    "data lines stuck low": nuisances.stick,
    "chattering switches": nuisances.chatter,
    "a contact that never settles": nuisances.bounce,
}
CLIENTS = {
    "clients that never send": nuisances.never_send,
    "clients that never finish": nuisances.never_finish,
    "clients that never read": nuisances.never_read,
    "watchers that never read": nuisances.watch_and_never_read,
}


class Service(Contestant):
    def __init__(self, path, keys):
        super().__init__(frames_of(CARDS))
        path.mkdir()
        self.folder = folder_with(path / "data", CARDS)
        self.began = time.monotonic()
        site = SITE.format(port=self.port).replace("[site]", '[site]\ntamper_input = "gpio26"')
        (path / "site.toml").write_text(site + NEXT_DOOR.format(keys=keys))
        self.complaints = path / "stderr"
        with self.complaints.open("w") as stderr:
            command = [sys.executable, "-c", "from tests.soak.nuisances import *; run_service()", "run"]
            self.process = subprocess.Popen(
                command, env=environment(path), stdin=subprocess.PIPE, stderr=stderr
            )
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.prlimit(self.process.pid, resource.RLIMIT_NOFILE, (min(DESCRIPTORS, most), most))

    def ask(self, operation):
        with ThreadPoolExecutor(1) as thread:
            answer = thread.submit(AdminClient(self.folder, by="soak").call, operation)
            while not answer.done():
                self.keep_answering(0.005)
        return answer.result()

    def is_ready(self):
        assert self.process.poll() is None, self.complaints.read_text()
        self.keep_answering(0.01)
        return "ready:" in self.complaints.read_text() and self.ask(op.GetStatus()).readers["front"].online


def start_nuisance(name, service, path, held, rng):
    if name in PIN_FAULTS:
        os.write(service.process.stdin.fileno(), PIN_FAULTS[name].__name__.encode())
        return None
    if name in CLIENTS:
        work, arguments = CLIENTS[name], (service.folder,)
    elif name.endswith("babbles"):
        work, arguments = nuisances.babble, (service.neighbour, BABBLERS[name.removesuffix(" babbles")][2])
    else:
        work, arguments = nuisances.flap, (path / "flapping",)
    process = multiprocessing.get_context("fork").Process(target=work, args=(rng, *arguments))
    process.start()
    held.callback(process.join)
    held.callback(process.kill)
    return process


def neighbour(name, path, held):
    """Its keys in the site file, and the far end of its port if it has one."""
    if name == "a port that flaps":
        return SERIAL.format(port=path, type="hyperx") + 'mode = "test"', None
    if not name.endswith("babbles"):
        return ON_PINS, None
    far, near = os.openpty()
    tty.setraw(near)
    for end in far, near:
        held.callback(os.close, end)
    kind, keys, _ = BABBLERS[name.removesuffix(" babbles")]
    return SERIAL.format(port=os.ttyname(near), type=kind) + keys, far


def trial(name, path, given, quiet):
    """Print a line of the table, and give the violations."""
    cards, seconds = (30, 0.3) if given.short else (1000, 15)
    with ExitStack() as held:
        keys, far = neighbour(name, path / "flapping", held)
        troubled = held.enter_context(Service(path, keys))
        troubled.neighbour = far
        while not troubled.is_ready():
            quiet.keep_answering(0)
        with ExitStack() as nuisance:
            process = start_nuisance(name, troubled, path, nuisance, random.Random(given.seed))
            end = time.monotonic() + seconds
            take_turns([quiet, troubled], lambda: len(troubled.times) < cards or time.monotonic() < end)
            troubled.ask(op.SetLockdown(True))
            assert process is None or process.is_alive(), "the nuisance did not last"
        bad_frames = sum(
            r.counters.get("bad_frames", 0) for r in troubled.ask(op.GetStatus()).readers.values()
        )
    minutes = math.ceil((time.monotonic() - troubled.began) / 60)
    events = EventReader(troubled.folder).after(0, limit=10**6)
    theirs = Counter(e.kind for e in events if "front" not in (e.reader, e.door))
    grants = sum(event.kind == "granted" for event in events)
    ratios = f"{troubled.median / quiet.median:6.2f}x {troubled.p99 / quiet.p99:6.2f}x"
    print(f"{name:36}{len(troubled.times):7,} {ratios} {bad_frames:10,} {theirs.total():7,}", flush=True)
    said = [line for line in troubled.complaints.read_text().splitlines() if not line.startswith(USUAL)]
    problems = {
        f"{grants} grants were logged for {len(troubled.times)} strikes": grants != len(troubled.times),
        f"the log was flooded: {theirs}": theirs.total() > MOST_EVENTS_A_MINUTE * minutes,
        f"it exited with {troubled.process.returncode}": troubled.process.returncode,
        f"it said {said[:12]}": said,
    }
    return [f"{name}: {problem}" for problem, found in problems.items() if found]


def main():
    given = verdict.options(__doc__)
    names = [*(f"{name} babbles" for name in BABBLERS), "a port that flaps", *PIN_FAULTS, *CLIENTS]
    violations = []
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    print(f"{'':36}{'grants':>7} {'median':>7} {'p99':>7} {'bad frames':>10} {'events':>7}")
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder, "quiet"), ON_PINS) as quiet:
        while not quiet.is_ready():
            pass
        for number, name in enumerate(names):
            if verdict.chosen(name, given):
                violations += trial(name, Path(folder, str(number)), given, quiet)
    verdict.conclude(violations)


if __name__ == "__main__":
    main()
