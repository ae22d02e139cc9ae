import json
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from tests.support.daemon import Daemon, Metrics
from tests.support.processes import require

ROOT = Path(__file__).parents[2]


def run(*command, cwd):
    done = subprocess.run([*map(str, command)], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def committed_copy(directory):
    """The working tree as a repository of its own, so that uncommitted work is tested too."""
    git = require("git", "git")
    directory.mkdir()
    run(git, "init", "--quiet", cwd=directory)
    run(git, f"--work-tree={ROOT}", "add", "--all", cwd=directory)
    author = ("-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=no")
    run(git, *author, "commit", "--quiet", "--message=copy", cwd=directory)
    run(git, "checkout", "--quiet", "--", ".", cwd=directory)
    return run(git, "rev-parse", "HEAD", cwd=directory).strip()


@pytest.mark.slow
def test_an_install_from_git_and_its_wheel_each_run_outside_the_checkout(kafka, tmp_path):
    revision = committed_copy(tmp_path / "source")
    topic, records = kafka.create_topic(), [json.dumps({"user": n % 7}) for n in range(50)]
    kafka.produce(topic, records)
    (tmp_path / "events.jsonl").write_text("\n".join(records))
    yaml = f"streams: {{{topic}: {{}}}}\nmonitors: {{users: {{type: distinct, field: user}}}}"

    def install_and_try(name, requirement):
        run(sys.executable, "-m", "venv", "--without-pip", name, cwd=tmp_path)
        pip = (sys.executable, "-m", "pip", "--python", f"{name}/bin/python")
        run(*pip, "install", "--no-compile", "--cache-dir", "cache", requirement, cwd=tmp_path)
        program = tmp_path / name / "bin" / "sketchd"
        daemon = Daemon(tmp_path / f"{name}-run", kafka, yaml)
        daemon.command = ["env", "--chdir", tmp_path, program, "run", daemon.config]
        with daemon:
            assert daemon.wait_for_records(50).value("sketchd_distinct") == 7
            assert "<html" in daemon.get("/")[1]
            daemon.stop()
        replay = (program, "replay", daemon.config, "events.jsonl", "--output", "prometheus")
        assert Metrics(run(*replay, cwd=tmp_path)).value("sketchd_distinct") == 7

    install_and_try("git", f"git+{(tmp_path / 'source').as_uri()}@{revision}")
    # pip keeps the wheel that it built for a fixed revision, which spares a second compilation.
    (wheel,) = (tmp_path / "cache").rglob("sketchd-*.whl")
    install_and_try("wheel", wheel)


@pytest.mark.slow
def test_the_source_distribution_has_every_file_of_the_packages(tmp_path):
    source = tmp_path / "source"
    committed_copy(source)
    wanted = set(run("git", "ls-files", "sketches", "daemon", cwd=source).split())
    build = "from setuptools import build_meta; build_meta.build_sdist('dist')"
    run(sys.executable, "-c", build, cwd=source)
    with tarfile.open(next((source / "dist").iterdir())) as archive:
        assert wanted <= {name.partition("/")[2] for name in archive.getnames()}
