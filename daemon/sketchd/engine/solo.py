"""A process that works alone: one shard, saved in a directory."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

import structlog

from sketchd.checkpoints.directory import Directory
from sketchd.checkpoints.segments import Segments
from sketchd.engine.checkpointer import Checkpointer
from sketchd.engine.consumer import Consumer
from sketchd.engine.state_thread import StateThread
from sketchd.engine.store import Mode, origins
from sketchd.errors import SketchdError
from sketchd.kafka.batch import Partition
from sketchd.kafka.cluster import Cluster
from sketchd.monitors.shard import Shard
from sketchd.pipeline.pipeline import Pipeline
from sketchd.pipeline.served_state import ServedState

log = structlog.get_logger()


def solo(pipeline: Pipeline, state_thread: StateThread, cluster: Cluster) -> Mode:
    directory = Directory(pipeline.plan.config.checkpoint.directory)
    return Mode(
        shards=_OnlyShard(pipeline, state_thread, directory),
        store=_DirectoryStore(directory, cluster),
        served_state=lambda: ServedState.of(pipeline),
    )


class _OnlyShard:
    """Locks the directory, and restores the one shard from it."""

    def __init__(self, pipeline: Pipeline, state_thread: StateThread, directory: Directory) -> None:
        self._pipeline = pipeline
        self._state_thread = state_thread
        self._directory = directory

    @asynccontextmanager
    async def opened(self, consumer: Consumer, checkpointer: Checkpointer) -> AsyncIterator[None]:
        self._directory.lock()
        try:
            checkpointer.last_success = await self._state_thread.call(self._restore)
            yield
        finally:
            self._directory.unlock()

    def _restore(self) -> int:
        """Returns the checkpoint's time."""
        found = self._directory.load(self._pipeline.plan.installed)
        shard, time = found or (Shard(), 0)
        self._pipeline.adopt(shard)
        if found:
            log.info("restored a checkpoint", **origins(shard))
        else:
            log.info("there is no checkpoint yet", directory=str(self._directory.path))
        return time

    async def run(self) -> None:
        """The shard never moves."""


class _DirectoryStore:
    def __init__(self, directory: Directory, cluster: Cluster) -> None:
        self._directory = directory
        self._cluster = cluster

    def segments(self, number: int) -> Segments:
        return self._directory.segments()

    async def save(self, shard: Shard, time: int, pieces: list[bytes]) -> None:
        try:
            await asyncio.to_thread(self._directory.save, pieces)
        except OSError as error:
            raise SketchdError(
                f"cannot write to {self._directory.path}: {error.strerror}"
            ) from error

    async def renew(self, shard: Shard, time: int) -> None:
        """Nothing else reads the directory."""

    async def commit(self, offsets: Mapping[Partition, int]) -> None:
        await self._cluster.commit(offsets)
