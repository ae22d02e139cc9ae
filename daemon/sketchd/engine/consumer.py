"""The main loop: Kafka to the pipeline.

Cursors in the state are the only record of progress. Whatever happens (an edit, a new partition,
a shard that moves, a fault), the readers are simply started again from them.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress

import structlog

from sketchd.engine import start_offsets
from sketchd.engine.outbox import Outbox
from sketchd.engine.start_offsets import Offsets, Topics
from sketchd.engine.state_thread import StateThread
from sketchd.kafka.cluster import Cluster, KafkaUnavailable, Reader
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
        self._stopped = False
        self._starts_unsaved = False
        self._readers: set[Reader] = set()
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
                    await self._watch(topics, placed)
                    await stop(readers)
            except KafkaUnavailable:
                self.backlog = None
                await asyncio.sleep(_RETRY_SECONDS)
            except Exception:
                log.exception("reading failed, and starts again from the last counted offsets")
                await asyncio.sleep(_POLL_SECONDS)

    async def _read_front(self, stream: str, topics: Topics) -> None:
        front, _ = await self._state_thread.call(
            start_offsets.fronts, self._pipeline, stream, topics
        )
        async with self._reader() as reader:
            reader.assign(front, topics)
            while front:
                await self._count(stream, reader)

    async def _backfill(self, stream: str, topics: Topics) -> None:
        """Read for the monitors that lie behind the front, until they have joined it."""
        async with self._reader() as reader:
            while True:
                _, rear = await self._state_thread.call(
                    start_offsets.fronts, self._pipeline, stream, topics
                )
                if not rear:
                    return
                if rear.keys() != reader.positions.keys():
                    reader.assign(rear, topics)
                await self._count(stream, reader)

    async def _count(self, stream: str, reader: Reader) -> None:
        for batch in await reader.read():
            await self._pipeline.plan.decoders[stream].prepare(batch)
            await self._state_thread.call(self._pipeline.count, stream, batch, dict(reader.ends))
            await self._outbox.send()

    @asynccontextmanager
    async def _reader(self) -> AsyncIterator[Reader]:
        shards = self._pipeline.plan.config.checkpoint.shards
        reader = self._cluster.reader(lambda partition: partition.number % shards)
        self._readers.add(reader)
        try:
            yield reader
        finally:
            self._readers.remove(reader)
            await reader.close()

    async def _describe(self) -> Topics:
        wanted = {topic for topics in self._pipeline.plan.topics.values() for topic in topics}
        topics = await self._cluster.describe(sorted(wanted))
        for topic in sorted(wanted - topics.keys() - self.missing):
            log.warning("a topic does not exist, and will be read when it does", topic=topic)
        self.missing = wanted - topics.keys()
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

    async def _watch(self, topics: Topics, placed: bool) -> None:
        """Keep the logs' ends fresh, and return when the readers must start again."""
        pipeline, call = self._pipeline, self._state_thread.call
        while True:
            time, ends = pipeline.wall(), {}
            with suppress(KafkaUnavailable):
                ends = await self._cluster.log_ends(start_offsets.partitions_of(topics))
                self.backlog = ends if self.backlog is None else self.backlog
                await call(pipeline.observe, ends, time)
            if not self._cluster.up:
                self.backlog = None
            await asyncio.sleep(_POLL_SECONDS)
            # Under steady traffic, those ends have been reached only by now.
            await call(pipeline.observe, ends, time)
            with suppress(KafkaUnavailable):
                if await self._describe() != topics or (ends and not placed):
                    self.backlog = None
                    return
                if overrun := {each for reader in self._readers for each in reader.overrun}:
                    await call(
                        start_offsets.rewind,
                        pipeline,
                        topics,
                        await self._cluster.log_ends(overrun),
                    )
                    self.backlog = None
                    return

    @asynccontextmanager
    async def paused(self) -> AsyncIterator[None]:
        """Hold the readers still, as a change of plan or shards requires. They start after it."""
        async with self._turn:
            await stop([self._task] if self._task else [])
            try:
                yield
            finally:
                self._task = None if self._stopped else asyncio.create_task(self._run())

    async def stop(self) -> None:
        async with self.paused():
            self._stopped = True
