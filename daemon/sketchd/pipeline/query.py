"""Opening the shards' state to questions about the past."""

from functools import partial

from sketchd.monitors.views import MonitorView
from sketchd.pipeline.coverage import coverage, span_read, unseen_updates
from sketchd.pipeline.pipeline import Pipeline
from sketchd.pipeline.report import published
from sketchd.pipeline.served_state import ServedState
from sketchd.serve.past import Past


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
