"""Saving shards while they go on counting."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from dataclasses import replace

import structlog

from sketchd.checkpoints.format import encode
from sketchd.engine.allocation import release_free_memory
from sketchd.engine.outbox import Outbox
from sketchd.engine.state_thread import StateThread
from sketchd.engine.store import Emptied, Mode, Superseded
from sketchd.errors import SketchdError
from sketchd.kafka.batch import Partition
from sketchd.kafka.cluster import Cluster, KafkaUnavailable
from sketchd.monitors.shard import Shard
from sketchd.pipeline.pipeline import Pipeline

log = structlog.get_logger()

_SLICE_SECONDS = 0.01
_FLUSH_SECONDS = 15
_COMMIT_SECONDS = 3
_FAILURES_WORTH_A_WARNING = 3
"""A single commit fails in every rebalance."""


class Checkpointer:
    def __init__(
        self,
        pipeline: Pipeline,
        state_thread: StateThread,
        outbox: Outbox,
        cluster: Cluster,
        mode: Mode,
    ) -> None:
        self._pipeline = pipeline
        self._state_thread = state_thread
        self._outbox = outbox
        self._cluster = cluster
        self._store = mode.store
        self._turn = asyncio.Lock()
        self._saved_changes: dict[int, int] = {}
        self._uncommitted: dict[Partition, int] = {}
        self._failed_commits = 0
        self.last_success = 0

    async def run(self) -> None:
        while True:
            # In steps, so that a shortened interval takes effect at once.
            began = time.monotonic()
            while (left := began + self._interval - time.monotonic()) > 0:
                await asyncio.sleep(min(left, 2))
            await self.checkpoint()
            await self.commit()
            await self._state_thread.call(release_free_memory)

    @property
    def _interval(self) -> float:
        return self._pipeline.plan.config.checkpoint.interval / 1000

    async def checkpoint(self) -> bool:
        """Save every shard that has changed. A failure is logged, and leaves counting alone."""
        # A write goes on when its caller is cancelled, so the next one must wait for it.
        return await asyncio.shield(self._checkpoint())

    @asynccontextmanager
    async def paused(self) -> AsyncIterator[None]:
        """No checkpoint is under way within this, so that shards may come and go."""
        async with self._turn:
            yield

    def forget(self, number: int) -> None:
        """Drop what is known of a shard that has left."""
        self._saved_changes.pop(number, None)
        count, offsets = self._pipeline.plan.config.checkpoint.shards, self._uncommitted.items()
        self._uncommitted = {each: at for each, at in offsets if each.number % count != number}

    async def _checkpoint(self) -> bool:
        async with self._turn:
            began, saved = self._pipeline.wall(), True
            # The state thread changes this dict. The copy is one step under the GIL.
            for number in [*self._pipeline.shards]:
                saved &= await self._attempt(number)
                if not saved and not self._cluster.up:
                    break  # or a stop would wait out the same failure for every shard
            self.last_success = began if saved else self.last_success
            return saved

    async def _attempt(self, number: int) -> bool:
        try:
            await self._save(number)
        except Emptied:
            log.warning("the state topic was re-created; filling it from memory", shard=number)
            return await self._attempt(number)
        except Superseded:
            log.info("another replica has taken over a shard; it is not saved here", shard=number)
        except SketchdError as error:
            log.error("a checkpoint failed; the last one stands", cause=str(error))
            return False
        except Exception:
            log.exception("a checkpoint failed; the last one stands")
            return False
        return True

    async def _save(self, number: int) -> None:
        """After a failure, the next checkpoint is a whole one."""
        now, saved = self._pipeline.wall(), self._saved_changes.pop(number, None)
        shard = await self._state_thread.call(self._freeze, number, saved)
        if shard.changes == saved:
            await self._store.renew(shard, now)
        else:
            await self._write(shard, now)
        self._saved_changes[number] = shard.changes

    def _freeze(self, number: int, saved: int | None) -> Shard:
        shard = self._pipeline.shards[number]
        shard = replace(shard, monitors={}) if shard.changes == saved else shard
        return shard.copy()

    async def _write(self, shard: Shard, now: int) -> None:
        try:
            async with asyncio.timeout(_FLUSH_SECONDS):
                await self._outbox.flush()
        except TimeoutError:
            raise SketchdError("Kafka has not acknowledged the forwarded records") from None
        pieces: list[bytes] = []
        coming = encode(shard, now, self._store.segments(shard.number))
        while more := await self._state_thread.call(_some, coming):
            pieces += more
        await self._store.save(shard, now, pieces)
        for stream in shard.streams.values():
            self._uncommitted |= {each: at.offset for each, at in stream.tracker.cursors.items()}
        log.debug("saved a checkpoint", shard=shard.number, bytes=sum(map(len, pieces)))

    async def commit(self) -> None:
        """Tell lag tools of the saved offsets. Nothing depends on it."""
        offsets = dict(self._uncommitted)
        if not offsets or not self._cluster.up:
            return
        try:
            # Not wait_for, which in Python 3.11 drops a cancellation that meets the answer.
            async with asyncio.timeout(_COMMIT_SECONDS):
                await self._store.commit(offsets)
        except (KafkaUnavailable, TimeoutError) as error:
            self._failed_commits += 1
            if self._failed_commits == _FAILURES_WORTH_A_WARNING:
                cause = str(error) or "Kafka does not answer"
                log.warning("lag tools do not see the progress; counting goes on", cause=cause)
        else:
            self._failed_commits = 0
            self._uncommitted = dict(self._uncommitted.items() - offsets.items())


def _some(pieces: Iterator[bytes]) -> list[bytes]:
    deadline, taken = time.monotonic() + _SLICE_SECONDS, []
    for piece in pieces:
        taken.append(piece)
        if time.monotonic() > deadline:
            break
    return taken
