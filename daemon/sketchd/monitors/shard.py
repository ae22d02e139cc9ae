"""The unit of state and ownership: what all monitors remember of some partitions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from sketchd.kafka.batch import Partition
from sketchd.monitors.base import Monitor
from sketchd.monitors.offsets import OffsetTracker
from sketchd.monitors.state import MonitorState
from sketchd.monitors.timeline.pane import Blob


class Installed(NamedTuple):
    """A monitor of the running configuration."""

    monitor: Monitor[Any]
    fingerprint: str
    released_inputs: str = "[]"
    """What format 1 put into a fingerprint for the inputs and the clock, as JSON."""


class Saved(NamedTuple):
    """A monitor's state in its stored form, as it waits for a monitor that means the same."""

    name: str
    fingerprint: str
    record: Blob
    panes: Sequence[Blob] = ()
    format: int = 2
    until: int | None = None
    """The wall time at which it is forgotten. None if it was in use until just now."""

    @property
    def nbytes(self) -> int:
        return sum(len(blob.data) for blob in (self.record, *self.panes))


@dataclass
class StreamState:
    tracker: OffsetTracker = field(default_factory=OffsetTracker)
    rejected: Counter[str] = field(default_factory=Counter)
    """Records by reason."""
    lost: Counter[str] = field(default_factory=Counter)
    """Offsets by topic."""

    def copy(self) -> StreamState:
        return StreamState(self.tracker.copy(), self.rejected.copy(), self.lost.copy())

    def merge(self, other: StreamState) -> None:
        self.tracker.merge(other.tracker)
        self.rejected.update(other.rejected)
        self.lost.update(other.lost)


class Subscription(NamedTuple):
    """A tracker, with its stream and its monitor. The stream's own tracker has no monitor."""

    stream: str
    tracker: OffsetTracker
    monitor: Monitor[Any] | None


@dataclass
class Shard:
    number: int = 0
    count: int = 1
    streams: dict[str, StreamState] = field(default_factory=dict)
    monitors: dict[str, MonitorState] = field(default_factory=dict)
    changes: int = 0
    """Rises whenever there is something new to checkpoint."""
    set_aside: list[Saved] = field(default_factory=list)
    """States that edits have put out of use, newest first."""
    streams_set_aside: dict[str, tuple[StreamState, int]] = field(default_factory=dict)
    """Each with the wall time at which it is forgotten."""

    def holds(self, partition: Partition) -> bool:
        return partition.number % self.count == self.number

    def subscriptions(self, installed: Mapping[str, Installed]) -> Iterator[Subscription]:
        for name, stream in self.streams.items():
            yield Subscription(name, stream.tracker, None)
        for name, state in self.monitors.items():
            monitor = installed[name].monitor
            for trackers in (state.trackers, *state.refills):
                for source, tracker in zip(monitor.inputs, trackers, strict=True):
                    yield Subscription(source.stream, tracker, monitor)

    def copy(self) -> Shard:
        return replace(
            self,
            streams={name: stream.copy() for name, stream in self.streams.items()},
            monitors={name: state.copy() for name, state in self.monitors.items()},
        )
