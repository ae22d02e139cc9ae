"""The first moments of a command."""

import os
import signal
import subprocess
import sys
import tomllib
from importlib.metadata import version

import pytest

from tests.support.daemon import Daemon, sketchd
from tests.support.deployment import ROOT
from tests.support.processes import LOOPBACK, free_port

YAML = "streams: {shop: {}}\nmonitors: {events: {type: count}}"
SCRIPTS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]
MODULE, FUNCTION = SCRIPTS["sketchd"].split(":")
START = f"from {MODULE} import {FUNCTION}; {FUNCTION}()"
HANG_UP_DURING_IMPORTS = """
import os, signal, sys

def hang_up(event, details):
    if event == "import" and details[0] == "typer":
        os.kill(os.getpid(), signal.SIGHUP)

signal.signal(signal.SIGHUP, signal.SIG_DFL)
sys.addaudithook(hang_up)
"""


def test_a_daemon_survives_sighup_while_it_starts_and_gives_its_version(tmp_path):
    daemon = Daemon(tmp_path, f"{LOOPBACK}:{free_port()}", YAML)
    daemon.command = [sys.executable, "-c", HANG_UP_DURING_IMPORTS + START, "run", daemon.config]
    with daemon:
        assert daemon.metrics().by("version", "sketchd_build_info") == {version("sketchd"): 1}
        daemon.reload(YAML)
        daemon.stop()


def test_other_commands_still_end_with_their_terminal():
    command = [sys.executable, "-c", HANG_UP_DURING_IMPORTS + START, "dashboard"]
    assert subprocess.run(command, capture_output=True).returncode == -signal.SIGHUP


@pytest.mark.parametrize(("command", "code"), [("dashboard", 2), ("check", 0)])
def test_only_dashboards_need_the_grafana_sdk_and_say_so(command, code, tmp_path):
    (config := tmp_path / "sketchd.yaml").write_text(YAML)
    without = "import sys; sys.modules['grafana_foundation_sdk'] = None; import sketchd.daemon; "
    done = subprocess.run(
        [sys.executable, "-c", without + START, command, config], capture_output=True, text=True
    )
    assert done.returncode == code
    assert ("pip install 'sketchd[dashboard]'" in done.stderr) == (command == "dashboard")


def test_a_command_prints_in_a_locale_that_has_only_ascii(tmp_path):
    (config := tmp_path / "sketchd.yaml").write_text(YAML.replace("count", "distinct, field: a"))
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = sketchd("check", config, env=os.environ | ascii_only)
    assert (done.returncode, done.stderr) == (0, "")
    assert "is valid" in done.stdout
