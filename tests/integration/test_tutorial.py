"""The commands of docs/tutorial.md, in a shell, with Apache Kafka and Prometheus.

Only the addresses are replaced. `make demo` uses the environment at hand, and stops by itself.
"""

import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from tests.support.deployment import ROOT
from tests.support.kafka import Kafka
from tests.support.manual import blocks
from tests.support.processes import LOOPBACK, Server, free_port, require, wait_until

TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text()
PROGRAMS = Path(sys.executable).parent


def steps(text):
    """Each command, and the lines that the page shows of its output."""
    found = blocks(text)
    for (language, command), (following, shown) in zip(found, [*found[1:], ("", "")], strict=True):
        if language == "sh":
            yield command, shown if following == "text" else ""


def shapes(output):
    """The lines, without their numbers and their alignment."""
    lines = (re.sub(r"(?<![\w.])\d[\d,.]*\b", "0", line).split() for line in output.splitlines())
    return {" ".join(words) for words in lines if words}


def run_until_it_prints(command, shown):
    """A reader, too, tries again while the traffic, a reload or a scrape is on its way."""

    def attempt():
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        print(done.stdout[-3000:], done.stderr[-3000:])
        assert shown or done.returncode == 0
        return done.returncode == 0 and shapes(shown) <= shapes(done.stdout)

    wait_until(attempt, 90, f"{command[-1]} to print {shown}")


def test_each_command_of_the_tutorial_prints_what_the_page_shows(tmp_path, monkeypatch):
    for program in ("make", "curl", "prometheus"):
        require(program, program)
    (home := tmp_path / "clone" / ".venv").mkdir(parents=True)
    (home / "bin").symlink_to(PROGRAMS)
    monkeypatch.chdir(home.parent)
    listen = f"{LOOPBACK}:{free_port()}"
    monkeypatch.setenv("SKETCHD_LISTEN", listen)
    monkeypatch.setenv("no_proxy", LOOPBACK)
    path = [each for each in os.get_exec_path() if Path(each) != PROGRAMS]
    monkeypatch.setenv("PATH", os.pathsep.join(path))
    make = ["make", "-C", str(ROOT), "--old-file=.venv/demo.installed", f"BIN={PROGRAMS}"]
    session = (
        f'make() {{ command {shlex.join(make)} "$@" ARGS="--duration 1s --listen {listen}"; }}\n'
    )

    with Kafka(tmp_path / "kafka") as kafka, ExitStack() as running:
        kafka.create_topic("shop-events")
        text = (
            TUTORIAL.replace("localhost:9092", kafka.bootstrap_servers)
            .replace("127.0.0.1:9753", listen)
            .replace("127.0.0.1:9090", f"{LOOPBACK}:{free_port()}")
        )
        assert len([*steps(text)]) > 10
        for number, (command, shown) in enumerate(steps(text)):
            if command.startswith("export "):
                session += command
            elif "# leave it running" in command:
                log = tmp_path / f"step-{number}.log"
                running.callback(Server(["bash", "-c", f"{session}exec {command}"], log).end)
            else:
                run_until_it_prints(["bash", "-c", session + command], shown)
