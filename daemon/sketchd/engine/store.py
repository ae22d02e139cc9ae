"""The three things that differ between a lone process and a replica.

They are which shards it counts, where it saves them, and whose state it serves.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractAsyncContextManager
from typing import TYPE_CHECKING, NamedTuple, Protocol

from sketchd.checkpoints.segments import Segments
from sketchd.kafka.batch import Partition
from sketchd.monitors.shard import Shard
from sketchd.pipeline.served_state import ServedState

if TYPE_CHECKING:
    from sketchd.engine.checkpointer import Checkpointer
    from sketchd.engine.consumer import Consumer


class Superseded(Exception):
    """The shard is another process's to save now."""


class Emptied(Exception):
    """The store has lost what it held. Nothing was written, and a whole checkpoint can be now."""


class ShardSource(Protocol):
    """Gives the pipeline the shards that this process is to count."""

    def opened(
        self, consumer: Consumer, checkpointer: Checkpointer
    ) -> AbstractAsyncContextManager[None]:
        """Lasts from before the first record is read until after the last checkpoint."""

    async def run(self) -> None:
        """Keep the pipeline's shards as they should be. A SketchdError ends the daemon."""


class Store(Protocol):
    """Where the checkpointer saves shards."""

    def segments(self, number: int) -> Segments:
        """Where the lasting panes of a shard's next checkpoint go. ``save`` then writes them."""

    async def save(self, shard: Shard, time: int, pieces: list[bytes]) -> None:
        """Store a checkpoint durably, or raise SketchdError, Superseded or Emptied."""

    async def renew(self, shard: Shard, time: int) -> None:
        """Note that the last checkpoint is still current. The shard has only its streams."""

    async def commit(self, offsets: Mapping[Partition, int]) -> None:
        """Tell lag tools of saved offsets, or raise KafkaUnavailable."""


class Mode(NamedTuple):
    """How a process runs: alone, or as one of several replicas."""

    shards: ShardSource
    store: Store
    served_state: Callable[[], ServedState]
    """What there is to serve. Call it on the state thread."""


def origins(shard: Shard) -> dict[str, list[str]]:
    """For the log, which monitors of a shard that has just been adopted have a past."""
    states = shard.monitors.items()
    kept = {name for name, state in states if any(each.topic_ids for each in state.trackers)}
    return {"kept": sorted(kept), "starting_afresh": sorted(shard.monitors.keys() - kept)}
