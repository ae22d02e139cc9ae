"""400 days of `distinct` for 50 busy groups: memory, questions, scrapes and checkpoints."""

import argparse
import http.client
import json
import statistics
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks import daemon
from benchmarks.broker import cached_broker
from benchmarks.figures import MEGABYTE, cpu_seconds, memory, print_table, progress
from sketchd.checkpoints.directory import Directory
from sketchd.checkpoints.format import encode
from sketchd.monitors.offsets import OffsetTracker
from sketchd.monitors.timeline._cells import Cells
from sketchd.monitors.timeline.pane import Content, Pane
from sketchd.pipeline.pipeline import wall_time
from sketchd.settings import DAY
from streamsketch import Items
from tests.support.daemon import Daemon
from tests.support.offline import Run

_TOPIC = "history"
_GROUPS, _DAYS, _FEWER_DAYS = 50, 400, 40
_USERS = 60_000
"""Of each group in each pane, down to the minutes. More would not make a sketch any larger."""
_YAML = f"""
streams:
  shop: {{topics: [{_TOPIC}]}}
monitors:
  users: {{type: distinct, field: u, by: [g], windows: [5m, today], history: {_DAYS}d}}
"""
_QUESTIONS = {
    "30 days": "from=-30d",
    "a year in daily steps": "from=-365d&step=1d",
}
_ROUNDS = 7
_SCRAPES = 200


def _count(run: Run, users: range) -> None:
    values = Items([b'{"u":%d,"g":%d}' % (user, user % _GROUPS) for user in users])
    run.offline.count("shop", run.offline.batch("shop", values))


def _with_history() -> Run:
    """To count billions of events would take an hour, so one pane is counted and then dealt out.

    Each copy gives the sketches to other groups, and is compressed and stored by itself.
    """
    run = Run(_YAML, now=wall_time())
    for first in range(0, _GROUPS * _USERS, 100_000):
        _count(run, range(first, first + 100_000))
    timeline = run.pipeline.shards[0].monitors["users"].timeline
    (panes,), (layout,) = timeline.sets.values(), timeline.layouts
    (counted,) = (pane.read(timeline.blank) for pane in panes.panes)
    rng = np.random.default_rng(0)
    for start, end in pairwise(layout.edges(run.now, run.now - _DAYS * DAY, run.now)[:-1]):
        table, bank = counted.cells.table().copy(), counted.bank.empty()
        table["oldest"][1:], table["newest"][1:] = start, end - 1
        table["count"][1:] = table["weight"][1:] = 2 * (end - start)
        bank.gather(counted.bank, np.append(0, 1 + rng.permutation(_GROUPS)))
        panes.closed.append(Pane(Content(Cells.of(table, None), bank)).close())
    return run.wait(0)


def _save(run: Run, directory: Directory) -> tuple[float, int]:
    """The milliseconds of CPU, and the bytes of the files that are new."""
    before, start = {*directory.path.rglob("*")}, time.process_time()
    directory.save([*encode(run.pipeline.shards[0].copy(), run.now, directory.segments())])
    took = 1000 * (time.process_time() - start)
    return took, sum(file.stat().st_size for file in {*directory.path.rglob("*")} - before)


def _checkpoint_cost(run: Run, directory: Directory) -> list[float]:
    """Of one that follows 10,000 events. The first few write the history."""
    costs = []
    for _ in range(3 + _ROUNDS):
        _count(run, range(10_000))
        costs.append(_save(run, directory))
    return np.median(costs[3:], axis=0).tolist()


def _prepare(home: Path) -> list[list[object]]:
    """Leave the whole history in ``home / "state"``, and compare checkpoints on the way."""
    run, directories = _with_history(), [Directory(home / name) for name in ("state", "short")]
    for directory in directories:
        directory.lock()
    shard = run.pipeline.shards[0]
    costs = {_DAYS: _checkpoint_cost(run, directories[0])}
    unread = shard.copy()
    unread.monitors["users"].trackers = [OffsetTracker()]
    unread.streams["shop"].tracker = OffsetTracker()
    directories[0].save([*encode(unread, run.now, directories[0].segments())])
    for panes in shard.monitors["users"].timeline.sets.values():
        panes.expire(run.now - _FEWER_DAYS * DAY)
    costs[_FEWER_DAYS] = _checkpoint_cost(run, directories[1])
    for directory in directories:
        directory.unlock()
    on_disk = sum(file.stat().st_size for file in directories[0].path.rglob("*"))
    return [
        ["the state directory, MB", f"{on_disk / MEGABYTE:.0f}"],
        *(
            [f"a checkpoint with {days} days, ms of CPU and MB", f"{ms:.1f}, {size / MEGABYTE:.2f}"]
            for days, (ms, size) in sorted(costs.items())
        ),
    ]


def _ask(subject: Daemon, question: str) -> bytes:
    with closing(http.client.HTTPConnection(subject.address, timeout=120)) as connection:
        connection.request("GET", f"/api/v1/monitors/users?{question}")
        response = connection.getresponse()
        assert response.status == 200, response.read()
        return response.read()


def _timed(subject: Daemon, request: Callable[[], object]) -> tuple[float, float]:
    """Milliseconds on the clock, and of the daemon's CPU."""
    start, used = time.perf_counter(), cpu_seconds(subject.process.pid)
    request()
    return 1000 * (time.perf_counter() - start), 1000 * (cpu_seconds(subject.process.pid) - used)


def _questions(subject: Daemon) -> list[list[object]]:
    rows: list[list[object]] = []
    for title, question in _QUESTIONS.items():
        times = [_timed(subject, lambda q=question: _ask(subject, q)) for _ in range(_ROUNDS)]
        wall, cpu = np.median(times, axis=0)
        rows.append([f"{title}, the first time after a start, ms", f"{times[0][0]:.0f}"])
        rows.append([f"{title}, median ms and ms of CPU", f"{wall:.0f}, {cpu:.0f}"])
        answer = json.loads(_ask(subject, question))
        for each in (answer, *answer.get("steps", ())[1:-1]):
            assert len(each["series"]) == _GROUPS
            assert all(series["upper"] > 0.9 * _USERS for series in each["series"])
    return rows


def _scrapes(subject: Daemon, question: str | None) -> list[float]:
    """The median and the 95th percentile, in milliseconds."""
    done, times = threading.Event(), []

    def keep_asking() -> None:
        while question and not done.is_set():
            _ask(subject, question)

    asker = threading.Thread(target=keep_asking)
    asker.start()
    for _ in range(_SCRAPES):
        time.sleep(0.02)
        times.append(_timed(subject, lambda: daemon.scrape(subject))[0])
    done.set()
    asker.join()
    return [statistics.median(times), float(np.percentile(times, 95))]


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as home:
        progress("making the history")
        checkpoints = _prepare(Path(home))
        with (
            cached_broker() as broker,
            broker.scratch_topic(_TOPIC),
            Daemon(Path(home), broker.kafka, _YAML, checkpoint={"interval": "30s"}) as subject,
        ):
            subject.wait_until(subject.ready)
            rows = _questions(subject)
            for title, question in {"nothing": None, **_QUESTIONS}.items():
                median, high = _scrapes(subject, question)
                figures = f"{median:.1f}, {high:.1f}"
                rows.append([f"a scrape beside {title}, median and 95th percentile ms", figures])
            held = subject.metrics().value("sketchd_state_bytes", monitor="users")
            sizes = held, memory(subject.process.pid, "VmRSS"), memory(subject.process.pid)
            megabytes = ", ".join(f"{size / MEGABYTE:.0f}" for size in sizes)
            rows.append(["the state, the process and its peak, MB", megabytes])
    print_table(["", "sketchd"], [*rows, *checkpoints])


if __name__ == "__main__":
    main()
