"""The first release, from this repository's history, built once into the user's cache."""

import fcntl
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.support.processes import require

COMMIT = "f88dbc5630bccc03d5c01e9517545ee0b097745c"
NO_HISTORY = f"needs commit {COMMIT[:7]} in the repository's history: git fetch --unshallow"
_ROOT = Path(__file__).parents[2]


def extract(directory, *paths):
    """Its files, or some of them. Skips the test if the history is not here."""
    git = [require("git", "git"), "-C", _ROOT]
    if subprocess.run([*git, "cat-file", "-e", COMMIT], capture_output=True).returncode:
        pytest.skip(NO_HISTORY)
    archive = subprocess.run([*git, "archive", COMMIT, *paths], capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", directory], input=archive.stdout, check=True)


def program():
    """Its ``sketchd`` command. SKETCHD_RELEASED may name one that is already built."""
    if named := os.environ.get("SKETCHD_RELEASED"):
        return Path(named)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sketchd"
    directory = cache / f"release-{COMMIT[:7]}-{sys.implementation.cache_tag}"
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "release.lock").open("w") as lock, TemporaryDirectory() as source:
        fcntl.flock(lock, fcntl.LOCK_EX)
        # An environment cannot be renamed into place, so a file marks it as whole.
        if not (directory / "built").exists():
            extract(source)
            python, venv = sys.executable, ["venv", "--clear", "--without-pip", directory]
            pip = ["pip", "--python", directory / "bin" / "python", "install", "--quiet", source]
            for command in (venv, pip):
                subprocess.run([python, "-m", *command], check=True)
            (directory / "built").touch()
    return directory / "bin" / "sketchd"


def run_by(daemon, command):
    """The daemon, to be started next by another ``sketchd`` command."""
    daemon.command = [*command, *daemon.command[daemon.command.index("run") :]]
    return daemon
