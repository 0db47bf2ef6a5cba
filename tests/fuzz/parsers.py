"""Fuzz each of Doorward's parsers with atheris.

A finding is any exception but a DoorwardError, a hang, or a failed check of the target's own. Its input is
saved, and `--replay FILE TARGET` runs it again. Afterwards each target's corpus is run under a profiler, to
see that it reaches the functions that the target is there for.
"""

import argparse
import io
import multiprocessing
import os
import re
import sys
import tempfile
import traceback
from contextlib import redirect_stderr, suppress
from hashlib import sha1
from pathlib import Path

import atheris

from tests.fuzz.target import MEMORY, TARGETS, load_targets

FINDINGS = Path(".cache/fuzz")
HANG_SECONDS = 25


def fuzz(name, flags, report):
    """In a child, which libFuzzer ends. It carries on past a finding, and keeps one of each kind."""
    os.dup2(report.fileno(), 2)
    kinds = set()

    def run(data):
        try:
            TARGETS[name].attempt(data)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            if (kind := f"{type(error).__name__} at {place.filename}:{place.lineno}") not in kinds:
                kinds.add(kind)
                path = FINDINGS / f"{name}-{sha1(data).hexdigest()[:8]}"
                path.write_bytes(data)
                print(f"FINDING: {path}: {kind}: {ascii(error)[:200]}", file=sys.stderr, flush=True)

    atheris.Setup([name, *flags], run)
    atheris.Fuzz()


def campaign(name, seeds, given):
    """Print the target's line, and give its findings."""
    with tempfile.TemporaryDirectory(dir=MEMORY) as corpus, tempfile.TemporaryFile() as report:
        for number, seed in enumerate(seeds):
            Path(corpus, f"seed-{number}").write_bytes(seed)
        flags = [corpus, f"-seed={given.seed}", f"-max_total_time={given.seconds}", "-print_final_stats=1"]
        flags += [f"-timeout={HANG_SECONDS}", f"-artifact_prefix={FINDINGS}/{name}-"]
        flags += [f"-max_len={max(400, 2 * max(map(len, seeds)))}"]
        child = multiprocessing.get_context("fork").Process(target=fuzz, args=(name, flags, report))
        child.start()
        child.join()
        inputs = [path.read_bytes() for path in Path(corpus).iterdir()]
        report.seek(0)
        said = report.read().decode(errors="replace")
    findings = re.findall("FINDING: (.*)", said)
    if child.exitcode:
        findings.append(f"{name} hung or crashed:\n{said[-2000:]}")
    missing, functions = TARGETS[name].unreached(inputs)
    findings += [f"{name} never reaches {function}" for function in missing]
    runs = int((re.findall(r"number_of_executed_units: (\d+)", said) or [0])[0])
    print(f"{name:18}{runs:11,}{len(inputs):8,}{functions:11}{len(findings):10}", *findings, sep="\n  ")
    sys.stdout.flush()
    return findings


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=20, help="for each target")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--replay", type=Path, metavar="FILE")
    parser.add_argument("targets", nargs="*", metavar="TARGET")
    given = parser.parse_args()
    if given.replay:
        load_targets()
        return TARGETS[given.targets[0]].attempt(given.replay.read_bytes())
    with atheris.instrument_imports(include=["hal", "controller"]), redirect_stderr(io.StringIO()):
        load_targets()
        seeds = {name: TARGETS[name].seeds() for name in given.targets or TARGETS}
        for name, examples in seeds.items():
            for data in examples:  # this loads what the product imports late
                with suppress(Exception):
                    TARGETS[name].attempt(data)
    FINDINGS.mkdir(parents=True, exist_ok=True)
    print(f"{'':18}{'inputs':>11}{'corpus':>8}{'functions':>11}{'findings':>10}", flush=True)
    findings = [finding for name in seeds for finding in campaign(name, seeds[name], given)]
    sys.exit(bool(findings))


if __name__ == "__main__":
    main()
