"""Dividing the state among another number of shards.

A sketch cannot be split, and need not be: every replica reports the merge of all shards, so it does
not matter which one holds a record that has been counted. The sketches are therefore merged into
whichever shard is at hand, and only the cursors go where their partitions belong.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from sketchd.errors import SketchdError
from sketchd.monitors.offsets import NEVER, OffsetTracker, Parked
from sketchd.monitors.shard import Installed, Shard, StreamState
from sketchd.monitors.state import MonitorState


def reshard(old: Sequence[Shard], count: int, installed: Mapping[str, Installed]) -> list[Shard]:
    """The old shards are used up. Raises SketchdError if they disagree on what is counted."""
    first = old[0]
    if any(state.refills for shard in old for state in shard.monitors.values()):
        raise _disagreement("a window that was still being filled")
    for shard in old:
        uneven = shard.streams.keys() ^ first.streams.keys()
        if uneven := uneven | (shard.monitors.keys() ^ first.monitors.keys()):
            raise _disagreement(", ".join(sorted(uneven)))
    gathered = [_gather(trackers) for trackers in zip(*map(_trackers, old), strict=True)]
    new = [replace(shard, count=count) for shard in old[:count]]
    for shard in new if count != len(old) else ():
        # These have the old shard's partitions, so an undo would count some of them twice.
        shard.set_aside, shard.streams_set_aside = [], {}
    for number in range(len(old), count):
        streams = {name: StreamState() for name in first.streams}
        monitors = {name: _blank_like(state) for name, state in first.monitors.items()}
        new.append(Shard(number, count, streams, monitors))
    for shard in old[count:]:
        heir = new[shard.number % count]
        for name, stream in shard.streams.items():
            heir.streams[name].merge(stream)
        for name, state in shard.monitors.items():
            heir.monitors[name].merge(state)
    for shard in new:
        for tracker, whole in zip(_trackers(shard), gathered, strict=True):
            tracker.cursors = {each: at for each, at in whole.cursors.items() if shard.holds(each)}
            tracker.quiet_until = {p: at for p, at in whole.quiet_until.items() if shard.holds(p)}
            tracker.parked = {
                topic: Parked(
                    identity, {n: at for n, at in cursors.items() if n % count == shard.number}
                )
                for topic, (identity, cursors) in whole.parked.items()
            }
            tracker.pattern = whole.pattern
            tracker.topic_ids, tracker.since, tracker.goal = (
                dict(whole.topic_ids),
                whole.since,
                None,
            )
    return new


def _blank_like(model: MonitorState) -> MonitorState:
    state = MonitorState(model.monitor, model.fingerprint)
    state.demands = model.demands
    state.arrange(model.monitor, NEVER)
    state.floor = model.floor
    return state


def _trackers(shard: Shard) -> list[OffsetTracker]:
    streams = [state.tracker for _, state in sorted(shard.streams.items())]
    return streams + [
        each for _, state in sorted(shard.monitors.items()) for each in state.trackers
    ]


def _gather(trackers: Sequence[OffsetTracker]) -> OffsetTracker:
    whole = OffsetTracker()
    for tracker in trackers:
        if uneven := {
            name for name, _ in tracker.topic_ids.items() ^ trackers[0].topic_ids.items()
        }:
            raise _disagreement(f"the topic {min(uneven)}")
        whole.merge(tracker)
    return whole


def _disagreement(subject: str) -> SketchdError:
    return SketchdError(
        f"the shards were saved while they disagreed about {subject}. Nothing was changed. "
        "Run the old configuration until every shard is current, stop it, and try again."
    )
