"""Opening the shards' state to questions about the past."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from sketchd.errors import UsageError
from sketchd.metrics.snapshot import Snapshot
from sketchd.monitors.views import MonitorView
from sketchd.pipeline.coverage import coverage, span_read, unseen_updates
from sketchd.pipeline.pipeline import Pipeline
from sketchd.pipeline.report import published
from sketchd.pipeline.served_state import ServedState
from sketchd.serve.api import monitor_as_json
from sketchd.serve.parameters import Question, Refusal
from sketchd.serve.past import Past, finish
from sketchd.serve.ranges import NoSuchMonitor, answering, check


def pasts(pipeline: Pipeline, served: ServedState | None = None) -> dict[str, Past]:
    served = served or ServedState.of(pipeline)
    shards, found = [shard for shard, _ in served.shards], {}
    for name, monitor in pipeline.plan.monitors.items():
        states = [shard.monitors[name] for shard in shards if name in shard.monitors]
        now = pipeline.now(monitor, shards, served.time)
        unseen = unseen_updates(pipeline.plan.config, monitor, served)
        found[name] = Past(
            monitor,
            MonitorView(states, [*monitor.settings.group_labels], now),
            served.time,
            ready=served.serving and name in served.monitors,
            coverage=partial(coverage, read=span_read(monitor, now, served)),
            publish=partial(published, monitor, unseen=unseen),
        )
    return found


def addressee(pipeline: Pipeline, name: str | None, question: Question) -> str:
    """The monitor that a replay is to ask. A mistake is found now, before the files are read."""
    monitors = pipeline.plan.monitors
    if name is None and len(monitors) > 1:
        raise UsageError(
            f"say which monitor to ask: give --monitor, with one of {', '.join(monitors)}"
        )
    if (name := name or next(iter(monitors))) not in monitors:
        raise NoSuchMonitor(name, monitors)
    with as_options():
        check(pasts(pipeline)[name], question)
    return name


def answer(pipeline: Pipeline, snapshot: Snapshot, name: str, question: Question) -> dict[str, Any]:
    """What the API would say at the end of a replay."""
    if not question.parameters:
        (report,) = (each for each in snapshot.monitors if each.name == name)
        return {"time": snapshot.time, **monitor_as_json(report)}
    with as_options():
        found: dict[str, Any] = json.loads(finish(answering(pasts(pipeline), name, question)))
    return found


@contextmanager
def as_options() -> Iterator[None]:
    """On the command line, a refusal names an option."""
    try:
        yield
    except Refusal as refusal:
        raise UsageError(f"--{refusal}") from None
