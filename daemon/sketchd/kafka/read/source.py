"""Fetching from one broker into the backlog, through any number of connections."""

import asyncio
import time
from collections.abc import Callable
from functools import partial

import structlog
from msgspec.structs import replace

from sketchd.arrays import Bytes
from sketchd.kafka.batch import Partition
from sketchd.kafka.diagnosis import KafkaUnavailable, explain_code
from sketchd.kafka.network import PATIENCE
from sketchd.kafka.protocol import _wire, old_formats
from sketchd.kafka.protocol.buffers import BufferPool
from sketchd.kafka.protocol.codes import Code
from sketchd.kafka.protocol.connection import Connection
from sketchd.kafka.protocol.fetch_channel import FetchChannel
from sketchd.kafka.protocol.fetch_messages import (
    BY_ID,
    CLIENT_WAITS,
    Answer,
    Wanted,
    decode_response,
    encode_request,
)
from sketchd.kafka.protocol.lookups import Address
from sketchd.kafka.read.assignment import AssignedPartition, Assignment
from sketchd.kafka.read.backlog import Backlog
from sketchd.kafka.read.validation import Validation

Feed = AssignedPartition

RESPONSE_BYTES = 6 << 20
_SMALLEST_RESPONSE_BYTES = 256 << 10
_SMALLEST_PORTION_BYTES = 256 << 10
_BATCHES_IN_A_PORTION = 12
"""A broker cuts a portion's last batch short, and that part is fetched again."""
_WAIT_MS = 1000
_FETCH_PATIENCE = 60.0
"""Long, for slow links and quotas. A frozen leader is left sooner, when another takes over."""
_RETRY_SECONDS = 0.25
_PAUSES = (0.125, 0.125, 0.25, 0.25, 0.5, 1.0)
"""At the log's end, while records keep coming. A trickle costs by the fetch, not by the record."""

_buffers = BufferPool(RESPONSE_BYTES + (1 << 20))

log = structlog.get_logger()


class Source:
    _connection: Connection
    _channel: FetchChannel

    def __init__(
        self,
        address: Address,
        assignment: Assignment,
        backlog: Backlog,
        may_fetch: Callable[[Partition], bool],
        reroute: Callable[[], None],
    ) -> None:
        self.feeds: list[Feed] = []
        """In the order in which they are served."""
        self.share = RESPONSE_BYTES
        """Of the bytes that a reader may have in flight."""
        self.caught_up = False
        self._address = address
        self._assignment = assignment
        self._network = assignment.network
        self._backlog = backlog
        self._may_fetch = may_fetch
        self._reroute = reroute
        self._trickles = 0
        self._last_round = 0.0

    async def run(self) -> None:
        while True:
            try:
                await self._fetch_until_failure()
            except KafkaUnavailable as error:
                for feed in self._current():
                    feed.fail(str(error))
            await asyncio.sleep(2 * _RETRY_SECONDS)

    def _current(self) -> list[Feed]:
        assignment = self._assignment
        return [
            feed
            for feed in self.feeds
            if assignment.holds(feed)
            and not feed.divergence
            and assignment.source(feed) == self._address
        ]

    async def _fetch_until_failure(self) -> None:
        self._await_answers(self._current())
        self._connection = await self._network.connect(self._address)
        try:
            self._channel = self._connection.for_fetching(_buffers)
            while True:
                if not self._backlog.has_room.is_set():
                    self._excuse(self._current())
                    await self._backlog.has_room.wait()
                if feeds := await self._fetchable():
                    await self._fetch(feeds)
                else:
                    await asyncio.sleep(_RETRY_SECONDS)
        finally:
            self._connection.close()

    def _await_answers(self, feeds: list[Feed]) -> None:
        now = time.monotonic()
        for feed in feeds:
            feed.await_answer(now)

    def _excuse(self, feeds: list[Feed]) -> None:
        """The wait that follows is no fault of the broker's."""
        for feed in feeds:
            if self._assignment.is_valid(feed):
                feed.answered()

    async def _fetchable(self) -> list[Feed]:
        assignment, now = self._assignment, time.monotonic()
        if now > self._last_round + PATIENCE:
            for feed in self.feeds:
                if feed.topic_id is None:
                    feed.validated = None  # It may have been re-created meanwhile.
        self._last_round = now
        feeds = self._current()
        if doubtful := [feed for feed in feeds if not assignment.is_valid(feed)]:
            self._await_answers(doubtful)
            validation = Validation(assignment, self._address, doubtful, self._timestamp_at)
            for feed, start in (await validation.run()).items():
                self._backlog.add_loss(feed, start, "retention")
            self._backlog.tidy()
            feeds = [feed for feed in self._current() if assignment.is_valid(feed)]
        allowed = {feed: self._may_fetch(feed.partition) for feed in feeds}
        self._excuse([feed for feed in feeds if not allowed[feed]])
        return [feed for feed in feeds if allowed[feed]]

    async def _fetch(self, feeds: list[Feed]) -> None:
        """One request, its response, and the pause before the next."""
        self._await_answers(feeds)
        size = max(_SMALLEST_RESPONSE_BYTES, min(RESPONSE_BYTES, self.share))
        # Partitions that advance together make batches that span little time, and so few panes.
        even = max(_SMALLEST_PORTION_BYTES, min(size // len(feeds), size // 2))
        asked = {
            feed: (feed.fetched, max(even, min(_BATCHES_IN_A_PORTION * feed.batch_bytes, size)))
            for feed in feeds
        }
        answers, throttle = await self._request(asked, size, _WAIT_MS)
        served, more = set(), False
        for feed, (offset, _) in asked.items():
            # If a new leader has become known meanwhile, the position is validated with it first.
            valid = self._assignment.holds(feed) and self._assignment.is_valid(feed)
            if valid and feed.fetched == offset:
                more |= self._take(feed, answers.get(feed))
                if feed.fetched > offset:
                    served.add(feed)
        # A response has room for only a few partitions, so those that were served go last.
        self.feeds.sort(key=served.__contains__)
        self.caught_up = not (served and more)
        self._backlog.tidy()
        if throttle:
            await asyncio.sleep(throttle)
        elif self.caught_up:
            self._trickles = min(self._trickles + 1, len(_PAUSES) - 1) if served else 0
            # All brokers are asked at the same moments, so that their records make one batch.
            pause = _PAUSES[self._trickles]
            await asyncio.sleep(pause - time.monotonic() % pause)

    async def _request(
        self, asked: dict[Feed, tuple[int, int]], size: int, wait_ms: int, committed: bool = True
    ) -> tuple[dict[Feed, Answer], float]:
        """Ask for an offset and a size of each. Returns the answers, and the seconds to wait."""
        try:
            version = self._connection.fetch_version(all(feed.topic_id for feed in asked))
            wanted = {
                feed: Wanted(
                    (feed.topic_id if version >= BY_ID else None) or feed.partition.topic,
                    feed.partition.number,
                    self._network.partition(feed.partition).epoch,
                    *what,
                )
                for feed, what in asked.items()
            }
            rack = (committed and self._network.settings.rack) or ""
            request = encode_request(version, wanted.values(), wait_ms, size, rack, committed)
            async with asyncio.timeout(_FETCH_PATIENCE):
                fetched = decode_response(version, await self._channel.fetch(version, request))
        except Exception as failure:
            raise self._network.explain(failure, self._address) from None
        if fetched.error:
            raise KafkaUnavailable(explain_code(fetched.error))
        answers = {
            feed: answer
            for feed, each in wanted.items()
            if (answer := fetched.answers.get((each.topic, each.partition)))
        }
        if version < BY_ID:
            await self._confirm_topics(answers)
        return answers, fetched.throttle_ms / 1000 if version >= CLIENT_WAITS else 0

    async def _confirm_topics(self, answers: dict[Feed, Answer]) -> None:
        """Kafka 2.8 to 3.0 have topic ids, but fetch by name. Ask whose records these were."""
        feeds = [feed for feed, answer in answers.items() if feed.topic_id and len(answer.records)]
        if not feeds:
            return
        names = sorted({feed.partition.topic for feed in feeds})
        metadata = await self._network.ask(
            self._address, partial(Connection.metadata, topics=names)
        )
        for feed in feeds:
            topic = metadata.topics.get(feed.partition.topic)
            if not topic or not topic.partitions or topic.id not in (None, feed.topic_id):
                answers[feed] = answers[feed]._replace(error=Code.UNKNOWN_TOPIC_ID)

    async def _timestamp_at(self, feed: Feed, offset: int) -> int:
        """The latest timestamp of the batch that holds an offset."""
        while True:
            answers, throttle = await self._request({feed: (offset, 1)}, 1, 0, committed=False)
            if answer := answers.get(feed):
                break
            await asyncio.sleep(max(throttle, _RETRY_SECONDS))
        if answer.error:
            raise KafkaUnavailable(explain_code(answer.error))
        size, _, _ = _wire.check(answer.records, offset, answer.high_watermark)
        return _wire.summarize(answer.records[:size])[2]

    def _take(self, feed: Feed, answer: Answer | None) -> bool:
        """Returns whether the partition has more."""
        if answer is None:
            feed.answered()  # A broker that enforces a quota answers with nothing.
        elif answer.error == Code.OFFSET_NOT_AVAILABLE and feed.replica:
            feed.answered()  # KIP-392: the follower has not learnt the high watermark yet.
        elif answer.error:
            feed.out_of_range = answer.error == Code.OFFSET_OUT_OF_RANGE and not feed.replica
            if feed.replica:
                self._reroute()
            feed.fail(explain_code(answer.error))
        elif answer.preferred_replica >= 0 and not len(answer.records):
            self._redirect(feed, answer.preferred_replica)
        else:
            feed.answered()
            self._accept(feed, answer)
            self._assignment.ends[feed.partition] = max(feed.fetched, answer.last_stable_offset)
            return feed.fetched < answer.last_stable_offset
        return False

    def _redirect(self, feed: Feed, node: int) -> None:
        if node in self._network.partition(feed.partition).in_sync:
            feed.answered()
            feed.replica = node, time.monotonic()
            self._reroute()
        else:
            feed.fail(f"its leader refers to broker {node}, which is not known to be in sync")

    def _accept(self, feed: Feed, answer: Answer) -> None:
        records = answer.records
        if not len(records):
            return
        size, end, verdict = _wire.check(records, feed.fetched, answer.high_watermark)
        if end <= feed.fetched and verdict == _wire.OLD_FORMAT:
            records, damaged_until = old_formats.convert(records[size:])
            if damaged_until is not None:
                self._skip_damaged(feed, damaged_until, answer.last_stable_offset)
                return
            size, end, verdict = _wire.check(records, feed.fetched, answer.high_watermark)
        if end > feed.fetched:
            self._add(feed, records[:size], end, answer)
        elif verdict == _wire.DAMAGED:
            self._skip_damaged(feed, _wire.end_of_first(records[size:]), answer.last_stable_offset)

    def _add(self, feed: Feed, records: Bytes, end: int, answer: Answer) -> None:
        count, epochs, timestamp = _wire.summarize(records)
        # The checksum leaves the epoch out, and a mirror may keep that of another cluster.
        leader_epoch = self._network.partition(feed.partition).epoch
        feed.lineage = feed.lineage.extended(
            (each for each in epochs if each[0] <= leader_epoch), timestamp
        )
        feed.batch_bytes = len(records) // count
        if answer.aborted:
            _wire.hide_aborted(records, answer.aborted)
        self._backlog.add(feed, records, end)

    def _skip_damaged(self, feed: Feed, end: int, log_end: int) -> None:
        # It has to be seen twice: the damage may have been done on the way here, and a new batch
        # can lie past the high watermark, which the broker notes before it reads.
        if feed.doubted != feed.fetched:
            feed.doubted = feed.fetched
            return
        end = end if feed.fetched < end <= log_end else feed.fetched + 1
        log.error(
            "Skipping a record batch that fails its checksum",
            topic=feed.partition.topic,
            partition=feed.partition.number,
            next_offset=end,
        )
        feed.lineage = replace(feed.lineage, timestamp=None)
        self._backlog.add_loss(feed, end, "corrupt")
