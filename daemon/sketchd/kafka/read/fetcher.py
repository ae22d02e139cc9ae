"""The fast read path: a task for each leader keeps the backlog filled with whole record batches."""

import asyncio
import contextlib
import time

import structlog

from sketchd.arrays import Bytes
from sketchd.kafka.batch import RawBatch
from sketchd.kafka.diagnosis import KafkaUnavailable, explain_code
from sketchd.kafka.network import stop
from sketchd.kafka.offsets import why_leaderless
from sketchd.kafka.protocol import _wire
from sketchd.kafka.protocol.buffers import BufferPool
from sketchd.kafka.protocol.fetch_messages import (
    BY_ID,
    Answer,
    Wanted,
    decode_response,
    encode_request,
)
from sketchd.kafka.protocol.internals import Address, FetchChannel
from sketchd.kafka.read.assignment import (
    IDLE_SECONDS,
    LINGER_SECONDS,
    AssignedPartition,
    Assignment,
)
from sketchd.kafka.read.backlog import Backlog

_RESPONSE_BYTES = 6 << 20
_SMALLEST_RESPONSE_BYTES = 256 << 10
_SMALLEST_PORTION_BYTES = 256 << 10
_IN_FLIGHT_BYTES = 16 << 20
_WAIT_MS = 1000
_FETCH_PATIENCE = 60.0
"""Long, for slow links and quotas. A frozen leader is left sooner, when another takes over."""
_SUSPICION_SECONDS = 2.5
_RETRY_SECONDS = 0.25
_OUT_OF_RANGE = 1

_buffers = BufferPool(_RESPONSE_BYTES + (1 << 20))

log = structlog.get_logger()


class NeedsFallback(Exception):
    """The fast path cannot read this cluster. The message says why."""


class Fetcher:
    def __init__(self, assignment: Assignment) -> None:
        self._assignment = assignment
        self._network = assignment.network
        self._backlog = Backlog(assignment)
        self._routes: dict[Address, list[AssignedPartition]] = {}
        self._tasks: dict[Address, asyncio.Task[None]] = {}
        self._supervisor: asyncio.Task[None] | None = None
        self._reassigned = asyncio.Event()

    def reassign(self) -> None:
        self._backlog.tidy()
        self._reassigned.set()

    async def read(self) -> list[RawBatch]:
        if self._supervisor is None:
            self._supervisor = asyncio.create_task(self._supervise())
        elif self._supervisor.done() and not self._supervisor.cancelled():
            self._supervisor.result()
        if self._backlog.has_records.is_set():
            await asyncio.sleep(0)  # Lets the next response in, however busy the caller is.
        else:
            await _wait(self._backlog.has_records, IDLE_SECONDS)
        return self._backlog.take() if self._backlog.has_records.is_set() else []

    async def close(self) -> None:
        await stop(filter(None, [self._supervisor, *self._tasks.values()]))

    async def _supervise(self) -> None:
        """Keep a task running for each leader, and look for new leaders while a feed is stalled."""
        while True:
            self._reassigned.clear()
            await self._route()
            if self._assignment.report_trouble():
                self._network.doubt_informant()
            if stalled := self._stalled_topics():
                with contextlib.suppress(KafkaUnavailable):
                    await self._network.refresh(stalled)
                await self._route()
            await _wait(self._reassigned, IDLE_SECONDS)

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
        waiting = [feed for feeds in self._routes.values() for feed in feeds]
        for feed in dict.fromkeys([*waiting, *self._assignment.feeds.values()]):
            if not self._assignment.holds(feed):
                continue
            if feed.overrun or self._assignment.is_orphan(feed):
                feed.answered()
            elif leader := self._network.leader(feed.partition):
                routes.setdefault(leader, []).append(feed)
            else:
                feed.fail(why_leaderless(self._network, feed.partition))
        self._routes = routes
        for task in self._tasks.values():
            if task.done():
                task.result()
        for address in routes.keys() - self._tasks.keys():
            self._tasks[address] = asyncio.create_task(self._follow(address))
        await stop([self._tasks.pop(address) for address in self._tasks.keys() - routes.keys()])

    async def _follow(self, address: Address) -> None:
        """Fetch from one broker, through any number of connections."""
        while True:
            try:
                await self._fetch_until_failure(address)
            except KafkaUnavailable as error:
                for feed in self._routes.get(address, ()):
                    feed.fail(str(error))
            await asyncio.sleep(2 * _RETRY_SECONDS)

    async def _fetch_until_failure(self, address: Address) -> None:
        for feed in self._routes.get(address, ()):
            feed.await_answer(time.monotonic())
        connection = await self._network.connect(address)
        try:
            channel = connection.for_fetching(_buffers)
            while True:
                await self._await_room(address)
                feeds = [
                    feed
                    for feed in self._routes.get(address, ())
                    if self._assignment.holds(feed) and not feed.overrun
                ]
                version = connection.fetch_version(all(feed.topic_id for feed in feeds))
                if version is None:
                    raise NeedsFallback(f"broker {address} is older than Kafka 2.7")
                if not feeds:
                    await asyncio.sleep(_RETRY_SECONDS)
                elif pause := await self._fetch(address, channel, version, feeds):
                    await asyncio.sleep(pause)
        finally:
            connection.close()

    async def _await_room(self, address: Address) -> None:
        if not self._backlog.has_room.is_set():
            for feed in self._routes.get(address, ()):
                feed.answered()  # The wait is for the caller, and no fault of the broker's.
            await self._backlog.has_room.wait()

    async def _fetch(
        self, address: Address, channel: FetchChannel, version: int, feeds: list[AssignedPartition]
    ) -> float:
        """One request and its response. Returns how long to pause before the next."""
        now = time.monotonic()
        wanted = []
        for feed in feeds:
            feed.await_answer(now)
            topic = feed.topic_id if version == BY_ID else None
            topic = topic or feed.partition.topic.encode()
            wanted.append(Wanted(topic, feed.partition.number, feed.fetched))
        share = _IN_FLIGHT_BYTES // len(self._routes)
        size = max(_SMALLEST_RESPONSE_BYTES, min(_RESPONSE_BYTES, share))
        # Partitions that advance together make batches that span little time, and so few panes.
        portion = max(_SMALLEST_PORTION_BYTES, size // len(feeds))
        try:
            async with asyncio.timeout(_FETCH_PATIENCE):
                request = encode_request(version, wanted, _WAIT_MS, size, min(portion, size // 2))
                error, answers = decode_response(version, await channel.fetch(version, request))
        except Exception as failure:
            raise self._network.explain(failure, address) from None
        if error:
            raise KafkaUnavailable(explain_code(error))

        served, out_of_range, more = set(), [], False
        for feed, (topic, number, offset) in zip(feeds, wanted, strict=True):
            answer = answers.get((topic, number))
            if feed.fetched != offset or not self._assignment.holds(feed):
                continue
            if answer is None:
                feed.answered()  # A broker that enforces a quota answers with nothing.
            elif answer.error == _OUT_OF_RANGE:
                out_of_range.append(feed)
            elif answer.error:
                feed.fail(explain_code(answer.error))
            else:
                self._accept(feed, answer)
                more |= feed.fetched < answer.last_stable_offset
                if feed.fetched > offset:
                    served.add(feed)
        # A response has room for only a few partitions, so those that were served go last.
        self._routes.get(address, []).sort(key=served.__contains__)
        self._backlog.tidy()
        if out_of_range:
            await self._recover(out_of_range)
        return 0 if served and more else LINGER_SECONDS

    def _accept(self, feed: AssignedPartition, answer: Answer) -> None:
        feed.answered()
        self._assignment.ends[feed.partition] = answer.last_stable_offset
        if not len(answer.records):
            return
        size, end, verdict = _wire.check(answer.records, feed.fetched, answer.high_watermark)
        if end > feed.fetched:
            records = answer.records[:size]
            if answer.aborted:
                _wire.hide_aborted(records, answer.aborted)
            self._backlog.add(feed, records, end)
            self._assignment.ends[feed.partition] = max(end, answer.last_stable_offset)
        elif verdict == _wire.OLD_FORMAT:
            raise NeedsFallback(f"{feed.partition.topic} holds records from before Kafka 0.11")
        elif verdict == _wire.DAMAGED:
            self._skip_damaged(feed, answer.records[size:], answer.last_stable_offset)

    def _skip_damaged(self, feed: AssignedPartition, records: Bytes, log_end: int) -> None:
        # It has to be seen twice: the damage may have been done on the way here, and a new batch
        # can lie past the high watermark, which the broker notes before it reads.
        if feed.doubted != feed.fetched:
            feed.doubted = feed.fetched
            return
        end = _wire.end_of_first(records)
        end = end if feed.fetched < end <= log_end else feed.fetched + 1
        log.error(
            "Skipping a record batch that fails its checksum",
            topic=feed.partition.topic,
            partition=feed.partition.number,
            next_offset=end,
        )
        self._backlog.add_loss(feed, end, "corrupt")

    async def _recover(self, feeds: list[AssignedPartition]) -> None:
        try:
            behind = await self._assignment.locate(feeds)
        except KafkaUnavailable as error:
            for feed in feeds:
                feed.fail(str(error))
            return
        for feed, start in behind.items():
            self._backlog.add_loss(feed, start, "retention")
        self._backlog.tidy()


async def _wait(event: asyncio.Event, seconds: float) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
