"""All that there is to say at one moment. It is immutable, so any thread may render it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from sketchd.metrics.series import Sample


class MonitorReport(NamedTuple):
    name: str
    kind: str
    description: str
    streams: Sequence[str]
    guarantee: str
    ready: bool
    """Until a monitor has caught up, its samples and details are withheld."""
    samples: Sequence[Sample]
    details: Sequence[dict[str, Any]]
    past: dict[str, Any] | None = None
    """What may be asked of its timeline, or why nothing may."""


class Rejection(NamedTuple):
    time: int
    stream: str
    topic: str
    partition: int
    offset: int
    reason: str
    cause: str


class Snapshot(NamedTuple):
    time: int
    monitors: Sequence[MonitorReport]
    health: Sequence[Sample]
    rejections: Sequence[Rejection] = ()
    """The latest few, oldest first."""

    def samples(self) -> Iterator[Sample]:
        for monitor in self.monitors:
            yield from monitor.samples
        yield from self.health


class Subject(Protocol):
    """What the HTTP server asks of the daemon."""

    async def snapshot(self, details: bool = False) -> Snapshot: ...

    async def hindrances(self) -> list[str]:
        """Why the daemon is not ready. It is if there are none."""

    async def remarks(self) -> list[str]:
        """What is amiss without keeping the daemon from being ready."""
