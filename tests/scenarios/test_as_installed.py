"""The command as users run it. `make test-wheel` runs these against an install outside the checkout."""

import json
import os
import select
import socket
import subprocess
import tty

import pytest

from tests.process import COMMAND, doorward, environment, running
from tests.waiting import wait_until


def lines(result):
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture
def wire(tmp_path):
    """A bare pseudo-terminal, so that the peer here shares no code with the driver or its simulator."""
    far, near = os.openpty()
    tty.setraw(near)
    (tmp_path / "site.toml").write_text(
        f'[readers.front]\ntype = "ix6"\nport = "{os.ttyname(near)}"\nlatency_seconds = 5\ndoor = "front"\n'
        '[doors.front]\nlock = "front.strike1"\n'
    )
    yield far
    os.close(far)
    os.close(near)


def acknowledge(wire, until):
    """Answer every iX6 command with ACK, until `until` is true of all that has arrived."""
    heard = b""

    def answer():
        nonlocal heard
        if select.select([wire], [], [], 0.05)[0]:
            heard += (data := os.read(wire, 100))
            os.write(wire, b"\x06" * data.count(b"\x03"))
        return until(heard)

    wait_until(answer)
    return heard


def test_a_card_on_a_serial_port_fires_the_strike_and_is_logged(tmp_path, wire):
    assert doorward(tmp_path, "cards", "add", "118:1603", "--name", "Zoë Łącka").returncode == 0
    with running(tmp_path) as service:
        acknowledge(
            wire, lambda _: lines(doorward(tmp_path, "status", "--json"))[0]["readers"]["front"]["online"]
        )
        with subprocess.Popen(
            [*COMMAND, "events", "--json", "--follow"], env=environment(tmp_path), stdout=subprocess.PIPE
        ) as follower:
            os.write(wire, b"\x0202006EC0C86\r\n\x03")
            acknowledge(wire, lambda heard: b"\x02000013014601\x03" in heard)
            granted = next(event for event in map(json.loads, follower.stdout) if event["kind"] == "granted")
            follower.terminate()
    assert service.returncode == 0
    assert granted.items() >= {"card": "w26:2EC0C86", "name": "Zoë Łącka", "door": "front"}.items()
    assert doorward(tmp_path, "events", "verify").returncode == 0


def test_systemd_hears_that_it_is_ready_and_alive_although_a_port_is_missing(tmp_path):
    (tmp_path / "site.toml").write_text(
        f'[readers.a]\ntype = "ix6"\nport = "{tmp_path}/none"\ndoor = "a"\n[doors.a]\nlock = "gpio17"\n'
    )
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0doorward-test-{os.getpid()}")
        with running(tmp_path, NOTIFY_SOCKET=f"@doorward-test-{os.getpid()}", WATCHDOG_USEC="30000"):
            assert [systemd.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
            (status,) = lines(doorward(tmp_path, "status", "--json"))
    assert (status["readers"]["a"]["online"], status["mock_pins"]) == (False, True)


def test_without_a_gpio_chip_it_never_falls_back_to_mock_pins(tmp_path):
    (tmp_path / "site.toml").write_text('[site]\ngpio_chip = "no-such-chip"\n[doors.a]\nlock = "gpio17"\n')
    result = doorward(tmp_path, "run", GPIOZERO_PIN_FACTORY="")
    assert result.returncode == 1
    assert "no-such-chip" in result.stderr
    assert "Traceback" not in result.stderr


def test_the_demo_enrols_grants_denies_and_takes_the_users_card(tmp_path):
    result = doorward(tmp_path, "demo", "--listen", "127.0.0.1:0", input="side 118:1603\n")
    assert result.returncode == 0, result.stderr
    assert "Web UI: http://127.0.0.1:" in result.stdout
    events = lines(doorward(tmp_path, "events", "--json"))
    story = [(event["kind"], event["reader"]) for event in events if "card" in event and "reader" in event]
    assert story == [
        *((kind, "front") for kind in ("master_set", "enrolled", "granted", "denied")),
        ("granted", "side"),
    ]


def test_the_demo_keeps_its_cards_out_of_real_data(tmp_path):
    doorward(tmp_path, "cards", "add", "21:15890")
    assert doorward(tmp_path, "demo").returncode == 2
    assert len(lines(doorward(tmp_path, "cards", "list", "--json"))) == 1
