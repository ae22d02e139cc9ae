"""``sketchd replay`` of a file, against ClickHouse on one thread."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from benchmarks import broker, daemon
from benchmarks.contestants import ROOT, Command, python_peer
from benchmarks.daemon import Build
from benchmarks.figures import (
    Run,
    cost_and_spread,
    memory,
    peak_megabytes,
    print_table,
    progress,
    ratio,
    spread,
)
from benchmarks.ordinary import check, subject
from benchmarks.ordinary.backlog import past_events
from benchmarks.ordinary.job import Answer
from benchmarks.ordinary.traffic import Events
from tests.support.daemon import Metrics

CLICKHOUSE_PARSERS = ("JSONEachRow", "JSONExtract")


def file_of(events: Events, hours: int) -> Path:
    return broker.cached_file(f"web-{subject.VERSION}-{hours}h-{len(events)}.jsonl", events.write)


def run_sketchd(build: Build, file: Path, count: int) -> tuple[Run, Answer]:
    with tempfile.TemporaryDirectory() as directory:
        config = Path(directory, "sketchd.yaml")
        config.write_text(daemon.as_yaml(subject.configuration("web", "event")))
        command = [*build.command, "replay", config, file, "--output", "prometheus"]
        run, output = _run(command, count)
    return run, subject.answer_of(Metrics(output))


def run_clickhouse(parser: str, file: Path, count: int) -> tuple[Run, Answer]:
    run, output = _run([*python_peer("clickhouse"), parser, subject.key_list(), file], count)
    return run, json.loads(output)


def _run(command: Command, count: int) -> tuple[Run, str]:
    """A whole process. Its peak is polled, because rusage's would include this process's."""
    with tempfile.TemporaryFile("w+") as output:
        start, peak = time.monotonic(), 0
        process = subprocess.Popen(command, cwd=ROOT, stdout=output)
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            with suppress(AssertionError):  # it has just ended
                peak = memory(process.pid)
            time.sleep(0.01)
        process.returncode, usage = os.waitstatus_to_exitcode(ended[1]), ended[2]
        assert process.returncode == 0, f"{command} failed"
        run = Run(count, usage.ru_utime + usage.ru_stime, time.monotonic() - start, peak, 0)
        output.seek(0)
        return run, output.read()


def report(builds: Sequence[Build], count: int, hours: int, rounds: int) -> None:
    runners = {build.title: partial(run_sketchd, build) for build in builds}
    runners |= {f"ClickHouse, {each}": partial(run_clickhouse, each) for each in CLICKHOUSE_PARSERS}
    events = past_events(count, hours)
    file, one_line = file_of(events, hours), file_of(past_events(1, hours), hours)
    titles = [*runners]
    whole: dict[str, list[Run]] = {title: [] for title in titles}
    net: dict[str, list[Run]] = {title: [] for title in titles}
    for _ in range(rounds):
        for title, run in runners.items():
            start_up, (measured, answer) = run(one_line, 1)[0], run(file, count)
            progress(f"replay, {title}: {measured.cpu_seconds:.2f} s")
            check.require_right(title, answer, events)
            whole[title].append(measured)
            net[title].append(
                measured._replace(cpu_seconds=measured.cpu_seconds - start_up.cpu_seconds)
            )
    print(f"A file of {count:,} events that cover {hours} h. Starting is a run on one event\n")
    ours = titles[0]
    print_table(
        [
            "contestant",
            "CPU, s",
            "÷ sketchd",
            "less starting, ns per event",
            "÷ sketchd",
            "peak MB",
        ],
        [
            [
                title,
                spread([each.cpu_seconds for each in whole[title]], ".2f"),
                ratio(whole[title], whole[ours]),
                cost_and_spread(net[title]),
                ratio(net[title], net[ours]),
                peak_megabytes(whole[title]),
            ]
            for title in titles
        ],
    )
