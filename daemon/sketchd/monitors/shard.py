"""The unit of state and ownership: what all monitors remember of some partitions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sketchd.kafka.batch import Partition
from sketchd.monitors.base import Monitor
from sketchd.monitors.offsets import OffsetTracker
from sketchd.monitors.state import MonitorState


class Installed(NamedTuple):
    """A monitor of the running configuration."""

    monitor: Monitor[Any]
    fingerprint: str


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

    def holds(self, partition: Partition) -> bool:
        return partition.number % self.count == self.number

    def subscriptions(self, installed: Mapping[str, Installed]) -> Iterator[Subscription]:
        for name, stream in self.streams.items():
            yield Subscription(name, stream.tracker, None)
        for name, state in self.monitors.items():
            monitor = installed[name].monitor
            for source, tracker in zip(monitor.inputs, state.trackers, strict=True):
                yield Subscription(source.stream, tracker, monitor)

    def copy(self, installed: Mapping[str, Installed]) -> Shard:
        streams = {name: stream.copy() for name, stream in self.streams.items()}
        monitors = {
            name: state.copy(installed[name].monitor) for name, state in self.monitors.items()
        }
        return Shard(self.number, self.count, streams, monitors, self.changes)
