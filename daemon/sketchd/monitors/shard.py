"""The unit of state and ownership: what all monitors remember of some partitions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sketchd.kafka.batch import Partition
from sketchd.monitors.base import Monitor
from sketchd.monitors.progress import Track
from sketchd.monitors.state import MonitorState


class Installed(NamedTuple):
    """A monitor of the running configuration."""

    monitor: Monitor[Any]
    fingerprint: str


@dataclass
class StreamState:
    track: Track = field(default_factory=Track)
    rejected: Counter[str] = field(default_factory=Counter)
    """Records by reason."""
    lost: Counter[str] = field(default_factory=Counter)
    """Offsets by topic."""

    def copy(self) -> StreamState:
        return StreamState(self.track.copy(), self.rejected.copy(), self.lost.copy())

    def merge(self, other: StreamState) -> None:
        self.track.merge(other.track)
        self.rejected.update(other.rejected)
        self.lost.update(other.lost)


class Reading(NamedTuple):
    """A track, with its stream and its monitor. The stream's own track has no monitor."""

    stream: str
    track: Track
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

    def readings(self, installed: Mapping[str, Installed]) -> Iterator[Reading]:
        for name, stream in self.streams.items():
            yield Reading(name, stream.track, None)
        for name, state in self.monitors.items():
            monitor = installed[name].monitor
            for source, track in zip(monitor.inputs, state.tracks, strict=True):
                yield Reading(source.stream, track, monitor)

    def copy(self, installed: Mapping[str, Installed]) -> Shard:
        streams = {name: stream.copy() for name, stream in self.streams.items()}
        monitors = {
            name: state.copy(installed[name].monitor) for name, state in self.monitors.items()
        }
        return Shard(self.number, self.count, streams, monitors, self.changes)
