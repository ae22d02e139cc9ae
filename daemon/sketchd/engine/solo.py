"""A process that works alone: one shard, saved in a directory."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

import structlog

from sketchd.checkpoints.directory import Directory
from sketchd.checkpoints.format import restorable
from sketchd.engine.checkpointer import Checkpointer
from sketchd.engine.consumer import Consumer
from sketchd.engine.state_thread import StateThread
from sketchd.engine.store import Mode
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
        segments=lambda _: directory.segments(),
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
            shard, checkpointer.last_success = await self._state_thread.call(self._restore)
            await self._state_thread.call(self._pipeline.adopt, shard)
            yield
        finally:
            self._directory.unlock()

    def _restore(self) -> tuple[Shard, int]:
        installed = self._pipeline.plan.installed
        if (found := self._directory.load(installed)) is None:
            log.info("there is no checkpoint yet", directory=str(self._directory.path))
            return Shard(), 0
        kept = restorable(found[0], installed)
        fresh = sorted(installed.keys() - kept)
        log.info("restored a checkpoint", kept=sorted(kept), starting_afresh=fresh)
        return found

    async def run(self) -> None:
        """The shard never moves."""


class _DirectoryStore:
    def __init__(self, directory: Directory, cluster: Cluster) -> None:
        self._directory = directory
        self._cluster = cluster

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
