"""The state that a process serves, and which of it may be shown yet."""

from __future__ import annotations

from collections.abc import Container, Sequence
from typing import NamedTuple

from sketchd.metrics.series import Sample
from sketchd.monitors.shard import Shard
from sketchd.pipeline.pipeline import Pipeline


class ServedState(NamedTuple):
    time: int
    shards: Sequence[tuple[Shard, int]]
    """Each with the wall time at which it was current. One may lack some monitors."""
    streams: Container[str] = ()
    monitors: Container[str] = ()
    """The streams and monitors that are whole and have caught up."""
    serving: bool = True
    """False if the process tells only of its own health."""
    health: Sequence[Sample] = ()
    hindrances: Sequence[str] = ()
    remarks: Sequence[str] = ()
    """What the operator should know, but does not keep the process from being ready."""

    @classmethod
    def of(cls, pipeline: Pipeline) -> ServedState:
        """For a process that holds every shard."""
        wall, plan = pipeline.wall(), pipeline.plan
        streams, monitors = {*plan.topics}, {*plan.monitors}
        for _, (stream, tracker, monitor) in pipeline.subscriptions():
            if tracker.refill:
                continue  # only the windows that wait for it are withheld
            if monitor and not tracker.caught_up:
                monitors.discard(monitor.name)
            elif not tracker.caught_up:
                streams.discard(stream)
        return cls(wall, [(shard, wall) for shard in pipeline.shards.values()], streams, monitors)
