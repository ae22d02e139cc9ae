"""Keeps a task fetching from each broker that has assigned partitions, as their leaders move."""

import asyncio
import contextlib
import time
from collections.abc import Callable

from sketchd.kafka.batch import Partition, RawBatch
from sketchd.kafka.diagnosis import KafkaUnavailable
from sketchd.kafka.network import stop
from sketchd.kafka.offsets import why_leaderless
from sketchd.kafka.protocol.lookups import Address
from sketchd.kafka.read.assignment import AssignedPartition, Assignment
from sketchd.kafka.read.backlog import Backlog
from sketchd.kafka.read.source import Source

_IDLE_SECONDS = 1.0
"""How long a read waits for records."""
_GATHER_SECONDS = 0.05
"""How long the first broker's share of a trickle waits for that of the others."""
_SUSPICION_SECONDS = 2.5
_IN_FLIGHT_BYTES = 16 << 20


class Fetcher:
    def __init__(self, assignment: Assignment, may_fetch: Callable[[Partition], bool]) -> None:
        self._assignment = assignment
        self._network = assignment.network
        self._may_fetch = may_fetch
        self._backlog = Backlog(assignment)
        self._sources: dict[Address, Source] = {}
        self._tasks: dict[Address, asyncio.Task[None]] = {}
        self._supervisor: asyncio.Task[None] | None = None
        self._reroute = asyncio.Event()

    def reassign(self) -> None:
        self._backlog.tidy()
        self._reroute.set()

    async def read(self) -> list[RawBatch]:
        if self._supervisor is None:
            self._supervisor = asyncio.create_task(self._supervise())
        elif self._supervisor.done() and not self._supervisor.cancelled():
            self._supervisor.result()
        if self._backlog.has_records.is_set():
            await asyncio.sleep(0)  # Lets the next response in, however busy the caller is.
        elif await _wait(self._backlog.has_records, _IDLE_SECONDS):
            sources = self._sources.values()
            if len(sources) > 1 and all(source.caught_up for source in sources):
                await asyncio.sleep(_GATHER_SECONDS)
        return self._backlog.take() if self._backlog.has_records.is_set() else []

    async def close(self) -> None:
        await stop(filter(None, [self._supervisor, *self._tasks.values()]))

    async def _supervise(self) -> None:
        """Follow the metadata, and look for new leaders while a feed is stalled."""
        while True:
            self._reroute.clear()
            await self._route()
            self._assignment.report_trouble()
            if stalled := self._stalled_topics():
                with contextlib.suppress(KafkaUnavailable):
                    await self._network.refresh(stalled)
                await self._route()
            await _wait(self._reroute, _IDLE_SECONDS)

    def _stalled_topics(self) -> set[str]:
        suspicious = time.monotonic() - _SUSPICION_SECONDS
        return {
            feed.partition.topic
            for feed in self._assignment.feeds.values()
            if feed.trouble
            or (feed.unanswered_since and feed.unanswered_since < suspicious)
            or self._assignment.is_orphan(feed)
        }

    async def _route(self) -> None:
        routes: dict[Address, list[AssignedPartition]] = {}
        # The order in which feeds take their turns outlives the routes.
        waiting = [feed for source in self._sources.values() for feed in source.feeds]
        for feed in dict.fromkeys([*waiting, *self._assignment.feeds.values()]):
            if not self._assignment.holds(feed):
                continue
            if feed.divergence or self._assignment.is_orphan(feed):
                feed.answered()
                feed.validated = None
            elif address := self._assignment.source(feed):
                routes.setdefault(address, []).append(feed)
            else:
                feed.fail(why_leaderless(self._network, feed.partition))
        for task in self._tasks.values():
            if task.done():
                task.result()
        for address, feeds in routes.items():
            if address not in self._sources:
                self._sources[address] = source = Source(
                    address, self._assignment, self._backlog, self._may_fetch, self._reroute.set
                )
                self._tasks[address] = asyncio.create_task(source.run())
            self._sources[address].feeds = feeds
            self._sources[address].share = _IN_FLIGHT_BYTES // len(routes)
        unused = self._sources.keys() - routes.keys()
        for address in unused:
            del self._sources[address]
        await stop([self._tasks.pop(address) for address in unused])


async def _wait(event: asyncio.Event, seconds: float) -> bool:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()
