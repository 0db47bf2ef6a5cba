"""Whole pages at 250,000 cards and 1,000,000 events, against 1,000 of each, with the service running.

python -m tests.bench.pages
"""

import os
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from urllib.parse import quote

from controller.admin import operations as op
from tests.bench.lists import CARD, EVENTS, NAME, fill_log
from tests.bench.sample_data import LARGE, SMALL, folder_with, medians, report_ratio
from tests.webui.rig import Rig
from tests.webui.running_demo import DOORWARD

PAGES = {
    "people page": "/people",
    "search for a common name": "/people?q=zoe",
    "search for a card": f"/people?q={CARD}",
    "one person": "/people/000000000000",
    "event page": "/events",
    "event page, by name": f"/events?q={quote(NAME)}",
    "event page, at one door": "/events?door=lab&kind=granted",
    "overview": "/",
}


@contextmanager
def admin_of(place, cards, events):
    place.mkdir()
    fill_log(folder_with(place / "data", cards), events)
    rig = Rig(place)
    command = [*DOORWARD, "run", "--config", rig.config, "--data", rig.folder.path]
    environment = os.environ | {"GPIOZERO_PIN_FACTORY": "mock"}
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as service:
        try:
            next(line for line in service.stderr if "ready" in line)
            rig.call(op.GetStatus())
            rig.here.directory.refresh()
            yield rig.logged_in()
        finally:
            service.terminate()
            rig.close()


def main():
    with tempfile.TemporaryDirectory() as root, ExitStack() as running:
        small = running.enter_context(admin_of(Path(root, "small"), SMALL, SMALL))
        large = running.enter_context(admin_of(Path(root, "large"), LARGE, EVENTS))
        for name, path in PAGES.items():
            times = medians(partial(small.text, path), partial(large.text, path), rounds=30)
            report_ratio(f"{name}, large site against small", *times, 3)


if __name__ == "__main__":
    main()
