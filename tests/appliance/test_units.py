"""The systemd units, judged by systemd's own tools."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from controller.appliance import privileged

PROJECT = Path(__file__).parents[2]
UNITS = PROJECT / "systemd"
OURS = sorted(
    path.name.replace("@", "@1")
    for pattern in ("systemd/*.s[eo][rc]*", "image/root/usr/lib/systemd/system/*.service")
    for path in PROJECT.glob(pattern)
)


def run(*command):
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture
def root(tmp_path):
    """The image's units beside systemd's own, with programs where they look for them."""
    shutil.copytree("/usr/lib/systemd/system", tmp_path / "usr/lib/systemd/system", symlinks=True)
    shutil.copytree(PROJECT / "image/root/usr", tmp_path / "usr", dirs_exist_ok=True)
    subprocess.run([UNITS / "place.sh", "put", tmp_path], check=True)
    (tmp_path / "lib").symlink_to("usr/lib")
    for program in ("opt/doorward/bin/doorward", "opt/doorward/bin/python", "usr/bin/rm", "usr/bin/mkdir"):
        (tmp_path / program).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / program).touch(0o755)
    return tmp_path


def verify(root):
    done = run("systemd-analyze", "verify", f"--root={root}", "--man=no", "--recursive-errors=no", *OURS)
    return done.returncode, [line for line in done.stderr.splitlines() if "doorward" in line]


def settings(unit):
    found = {}
    for key, value in re.findall(r"^(\w+)=(.*)", (UNITS / unit).read_text(), re.MULTILINE):
        found.setdefault(key, []).extend(value.split())
    return found


def test_systemd_has_no_complaint_about_any_unit(root):
    assert len(OURS) == 6
    assert verify(root) == (0, [])


def test_that_check_notices_a_misspelt_key(root):
    unit = root / "usr/lib/systemd/system/doorward.service"
    unit.write_text(unit.read_text().replace("WatchdogSec", "WatchdogSecs"))
    assert "WatchdogSecs" in verify(root)[1][0]


@pytest.mark.parametrize("unit", ["doorward.service", "doorward-web.service", "doorward-root@.service"])
def test_exposure_is_3_or_better(unit):
    done = run("systemd-analyze", "security", "--offline=true", "--threshold=30", UNITS / unit)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Overall exposure level" in done.stdout


def test_the_controller_always_comes_back_and_locks_up_after_itself():
    unit = settings("doorward.service")
    assert (unit["Type"], unit["Restart"], unit["StartLimitIntervalSec"]) == (["notify"], ["always"], ["0"])
    assert unit["ExecStopPost"][1:] == ["lock-all"]
    assert 0 < int(unit["WatchdogSec"][0]) <= 10
    assert "/var/lib/doorward" in unit["RequiresMountsFor"]
    assert not [name for name in unit["After"] + unit["Wants"] if "network" in name or "time-sync" in name]


def test_the_hardware_watchdog_is_set_within_its_range():
    assert 0 < int(settings("watchdog.conf")["RuntimeWatchdogSec"][0]) < 16


def test_only_the_controller_can_reach_the_root_helper():
    unit = settings("doorward-root.socket")
    assert unit["ListenStream"] == [str(privileged.SOCKET)]
    assert (unit["SocketUser"], unit["SocketMode"]) == (settings("doorward.service")["User"], ["0600"])
    assert settings("doorward-web.service")["User"] != unit["SocketUser"]


def test_every_user_and_group_that_a_unit_names_is_declared():
    declared = {line.split()[1] for line in (UNITS / "doorward.sysusers").read_text().splitlines()} | {
        "dialout"
    }
    for unit in map(settings, ("doorward.service", "doorward-web.service")):
        assert {*unit["User"], *unit["Group"], *unit["SupplementaryGroups"]} <= declared
    assert set(re.findall(r'GROUP="(\w+)"', (UNITS / "60-doorward.rules").read_text())) <= declared


def test_the_web_ui_holds_no_device_and_writes_only_its_own_folder():
    done = run(
        "systemd-analyze", "security", "--offline=true", "--json=short", UNITS / "doorward-web.service"
    )
    held = {row["json_field"] for row in json.loads(done.stdout) if row["set"]}
    assert {"PrivateDevices", "ProtectSystem", "NoNewPrivileges", "ProtectClock"} <= held
    assert settings("doorward-web.service")["ReadWritePaths"] == ["/var/lib/doorward/web"]
