"""The doorward command as a process of its own."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

COMMAND = [os.environ.get("DOORWARD_UNDER_TEST") or str(Path(sys.executable).with_name("doorward"))]


def environment(path, **more):
    """For a site in the folder `path`."""
    own = {"DOORWARD_CONFIG": str(path / "site.toml"), "DOORWARD_DATA": str(path / "data")}
    return {**os.environ, "GPIOZERO_PIN_FACTORY": "mock", **own, **more}


def doorward(path, *words, input="", **variables):
    return subprocess.run(
        [*COMMAND, *map(str, words)],
        env=environment(path, **variables),
        cwd=path,
        input=input,
        capture_output=True,
        text=True,
    )


@contextmanager
def running(path, *words, **variables):
    """`doorward run`, or another command that says when it is ready."""
    command = [*COMMAND, *(words or ["run"])]
    with subprocess.Popen(
        command, env=environment(path, **variables), cwd=path, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            said = []
            for line in process.stderr:
                if "ready" in line.replace("already", ""):
                    break
                said.append(line)
            else:
                raise AssertionError("".join(said))
            yield process
        finally:
            process.terminate()
            process.wait(30)
