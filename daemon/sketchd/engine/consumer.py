"""The main loop: Kafka to the pipeline.

Cursors in the state are the only record of progress. Whatever happens (an edit, a new partition,
a shard that moves, a fault), the readers are simply started again from them.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress

import structlog

from sketchd.engine import start_offsets
from sketchd.engine.open_transactions import OpenTransactions
from sketchd.engine.outbox import Outbox
from sketchd.engine.start_offsets import Offsets
from sketchd.engine.state_thread import StateThread
from sketchd.engine.topics import Topics, describe, missing, partitions_of
from sketchd.kafka.batch import Partition
from sketchd.kafka.cluster import Cluster, KafkaUnavailable, Reader
from sketchd.kafka.lineage import Divergence, Lineage
from sketchd.kafka.network import stop
from sketchd.pipeline.pipeline import Pipeline

log = structlog.get_logger()

_POLL_SECONDS = 2.0
_RETRY_SECONDS = 1.0


class Consumer:
    def __init__(
        self,
        cluster: Cluster,
        pipeline: Pipeline,
        state_thread: StateThread,
        outbox: Outbox,
        checkpoint: Callable[[], Awaitable[object]],
    ) -> None:
        self._cluster = cluster
        self._pipeline = pipeline
        self._state_thread = state_thread
        self._outbox = outbox
        self._checkpoint = checkpoint
        self._task: asyncio.Task[None] | None = None
        self._turn = asyncio.Lock()
        self._starts_unsaved = False
        self._readers: set[Reader] = set()
        self._open_transactions = OpenTransactions()
        self.missing: set[str] = set()
        """Topics of the configuration that do not exist."""
        self.backlog: Offsets | None = None
        """The log's end when Kafka was last found again; None until it is."""

    async def _run(self) -> None:
        while True:
            try:
                topics = await self._describe()
                placed = await self._place(topics)
                async with asyncio.TaskGroup() as group:
                    readers = [
                        group.create_task(read(stream, topics))
                        for stream in self._pipeline.plan.topics
                        for read in (self._read_front, self._backfill)
                    ]
                    diverged = await self._watch(topics, placed)
                    await stop(readers)
                await self._state_thread.call(start_offsets.rewind, self._pipeline, diverged)
                self.backlog = None
            except KafkaUnavailable:
                self.backlog = None
                await asyncio.sleep(_RETRY_SECONDS)
            except Exception:
                log.exception("reading failed, and starts again from the last counted offsets")
                await asyncio.sleep(_POLL_SECONDS)

    async def _read_front(self, stream: str, topics: Topics) -> None:
        front, lineages = await self._state_thread.call(self._positions, stream, topics, False)
        async with self._reader() as reader:
            reader.assign(front, topics, lineages)
            while front:
                await self._count(stream, reader)

    async def _backfill(self, stream: str, topics: Topics) -> None:
        """Read for the monitors that lie behind the front, until they have joined it."""
        async with self._reader() as reader:
            while True:
                rear, lineages = await self._state_thread.call(
                    self._positions, stream, topics, True
                )
                if not rear:
                    return
                if rear.keys() != reader.positions.keys():
                    reader.assign(rear, topics, lineages)
                await self._count(stream, reader)

    def _positions(
        self, stream: str, topics: Topics, of_rear: bool
    ) -> tuple[Offsets, dict[Partition, Lineage]]:
        front, rear = start_offsets.fronts(self._pipeline, stream, topics)
        positions = rear if of_rear else front
        return positions, start_offsets.lineages(self._pipeline, stream, positions)

    async def _count(self, stream: str, reader: Reader) -> None:
        for batch in await reader.read():
            await self._pipeline.plan.decoders[stream].prepare(batch)
            await self._state_thread.call(self._pipeline.count, stream, batch, dict(reader.ends))
            await self._outbox.send()

    @asynccontextmanager
    async def _reader(self) -> AsyncIterator[Reader]:
        shards = self._pipeline.plan.config.checkpoint.shards
        reader = self._cluster.reader(lambda partition: partition.number % shards, self._readers)
        self._readers.add(reader)
        try:
            yield reader
        finally:
            self._readers.remove(reader)
            await reader.close()

    async def _describe(self) -> Topics:
        topics = await describe(self._cluster, self._pipeline.plan)
        absent = missing(self._pipeline.plan, topics)
        for topic in sorted(absent - self.missing):
            log.warning("a topic does not exist, and will be read when it does", topic=topic)
        self.missing = absent
        return topics

    async def _place(self, topics: Topics) -> bool:
        """Give every tracker its cursors. If Kafka cannot say where, read the rest meanwhile."""
        starts = await self._state_thread.call(start_offsets.follow, self._pipeline, topics)
        try:
            found = await start_offsets.survey(self._cluster, topics, starts)
        except KafkaUnavailable:
            return False
        self._starts_unsaved |= bool(starts)
        await self._state_thread.call(start_offsets.place, self._pipeline, topics, starts, found)
        if self._starts_unsaved:
            # Before anything is read or called ready: after a crash, a later start would be chosen.
            await self._checkpoint()
            self._starts_unsaved = False
        await self._state_thread.call(start_offsets.aim, self._pipeline, found.ends)
        self.backlog = found.ends if self.backlog is None else self.backlog
        return True

    async def _watch(self, topics: Topics, placed: bool) -> dict[Partition, Divergence]:
        """Keep the logs' ends fresh, until the readers must start again.

        Returns the partitions that have lost records which were read.
        """
        pipeline, call, partitions = self._pipeline, self._state_thread.call, partitions_of(topics)
        while True:
            time, ends = pipeline.wall(), {}
            with suppress(KafkaUnavailable):
                # In this order, only an open transaction leaves the first beyond the second.
                high_watermarks = await self._cluster.high_watermarks(partitions)
                ends = await self._cluster.log_ends(partitions)
                self.backlog = ends if self.backlog is None else self.backlog
                await call(start_offsets.observe, pipeline, high_watermarks, ends, time)
                await call(self._open_transactions.warn, pipeline, time)
            if not self._cluster.up:
                self.backlog = None
            await asyncio.sleep(_POLL_SECONDS)
            # Under steady traffic, those ends have been reached only by now.
            await call(pipeline.observe, ends, time)
            with suppress(KafkaUnavailable):
                if await self._describe() != topics or (ends and not placed):
                    return {}
                if diverged := {k: v for each in self._readers for k, v in each.diverged.items()}:
                    return diverged

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """The main loop runs for as long as this lasts."""
        async with self._turn:
            self._task = asyncio.create_task(self._run())
        try:
            yield
        finally:
            async with self.paused():
                self._task = None

    @asynccontextmanager
    async def paused(self) -> AsyncIterator[None]:
        """Hold the main loop still, if it runs, as a change of plan or shards requires."""
        async with self._turn:
            await stop([self._task] if self._task else [])
            try:
                yield
            finally:
                if self._task:
                    self._task = asyncio.create_task(self._run())
