"""Checking with a leader that its log still holds what has been read (KIP-320).

An unclean election, or a crash before a flush, takes records off the end of a log, and new ones
then take their offsets. Leader epochs say exactly where. A broker can also come back in the same
epoch, or have no epochs; then a record with a later timestamp than any that was read shows it.
"""

import time
from collections.abc import Awaitable, Callable, Mapping
from functools import partial

from msgspec.structs import replace

from sketchd.kafka.batch import Partition
from sketchd.kafka.diagnosis import explain_code
from sketchd.kafka.lineage import NO_EPOCH, Divergence
from sketchd.kafka.offsets import END, START
from sketchd.kafka.protocol.codes import LEADER_MOVING, Code
from sketchd.kafka.protocol.connection import Connection
from sketchd.kafka.protocol.lookups import Address, Found
from sketchd.kafka.read.assignment import AssignedPartition, Assignment

Feed = AssignedPartition

_STALE = "the brokers that answer name a leader that has since been replaced"
_RETRIED = LEADER_MOVING | {Code.REQUEST_TIMED_OUT, Code.TOPIC_AUTHORIZATION_FAILED}
"""Any other error says that this broker cannot answer such a question, and reading goes on."""


class Validation:
    """One round, for feeds of one leader. Each ends valid, diverged, or failed for now."""

    def __init__(
        self,
        assignment: Assignment,
        leader: Address,
        feeds: list[Feed],
        timestamp_at: Callable[[Feed, int], Awaitable[int]],
    ) -> None:
        self._assignment = assignment
        self._network = assignment.network
        self._leader = leader
        self._timestamp_at = timestamp_at
        self._epochs = {feed: self._network.partition(feed.partition).epoch for feed in feeds}
        """The leader's epoch, for each feed that has not failed."""
        self._sound = {feed: feed.fetched for feed in feeds}
        """How far each may still be the same."""

    async def run(self) -> dict[Feed, int]:
        """Returns the log's start for the feeds that retention has overtaken."""
        await self._compare_epochs()
        await self._compare_timestamps()
        self._refuse_former_leaders()
        starts = await self._compare_ranges()
        moved = [feed for feed in self._epochs if self._sound[feed] < feed.fetched]
        if moved or starts:
            # All this was asked by name, so the answers may be those of a re-created topic.
            await self._network.refresh(feed.partition.topic for feed in (*moved, *starts))
        for feed, epoch in self._epochs.items():
            superseded = epoch != self._network.partition(feed.partition).epoch
            if superseded or self._assignment.is_orphan(feed):
                starts.pop(feed, None)
            elif feed in moved:
                feed.divergence = Divergence(self._sound[feed], feed.lineage)
                feed.answered()
                starts.pop(feed, None)
            else:
                feed.validated, feed.out_of_range = epoch, False
        return starts

    async def _compare_epochs(self) -> None:
        asked = {
            feed: feed.lineage.epoch
            for feed, epoch in self._epochs.items()
            if NO_EPOCH < feed.lineage.epoch <= epoch
        }
        for feed, found in (await self._ask(Connection.epoch_ends, asked)).items():
            if found.offset >= 0 and found.epoch != NO_EPOCH:
                self._limit(feed, feed.lineage.shared_until(found.epoch, found.offset))

    async def _compare_timestamps(self) -> None:
        now = time.time_ns() // 1_000_000
        latest = {
            feed: now if feed.lineage.timestamp is None else feed.lineage.timestamp
            for feed in self._epochs
            if feed.fetched and (feed.lineage.timestamp or self._assignment.keeps_lineages)
        }
        later = await self._offsets({feed: each + 1 for feed, each in latest.items()})
        for feed, offset in later.items():
            if feed.lineage.timestamp is None:
                if not 0 <= offset < feed.fetched:
                    feed.lineage = replace(feed.lineage, timestamp=now)
            # Some services search by the time of arrival, so the batch itself is the proof.
            elif 0 <= offset < self._sound[feed] and (
                await self._timestamp_at(feed, offset) > latest[feed]
            ):
                self._limit(feed, offset)

    def _refuse_former_leaders(self) -> None:
        """A leader from before the epoch that was read has a shorter log, and is no authority."""
        for feed, epoch in [*self._epochs.items()]:
            if NO_EPOCH < epoch < feed.lineage.epoch:
                recreated = feed.topic_id is None and self._sound[feed] == 0
                if not recreated:
                    self._fail(feed, _STALE)

    async def _compare_ranges(self) -> dict[Feed, int]:
        outside = [feed for feed in self._epochs if feed.out_of_range]
        starts = await self._offsets(dict.fromkeys(outside, START))
        for feed, end in (await self._offsets(dict.fromkeys(starts, END))).items():
            if end >= 0:
                self._limit(feed, end)
        return {
            feed: start
            for feed, start in starts.items()
            if feed in self._epochs and feed.fetched < start
        }

    def _limit(self, feed: Feed, offset: int) -> None:
        self._sound[feed] = min(self._sound[feed], offset)

    def _fail(self, feed: Feed, trouble: str) -> None:
        del self._epochs[feed]
        feed.fail(trouble)

    async def _offsets(self, times: Mapping[Feed, int]) -> dict[Feed, int]:
        found = await self._ask(partial(Connection.offsets, committed=False), times)
        return {feed: each.offset for feed, each in found.items()}

    async def _ask(
        self,
        request: Callable[..., Awaitable[Mapping[Partition, Found]]],
        asked: Mapping[Feed, int],
    ) -> dict[Feed, Found]:
        if not asked:
            return {}
        questions = {feed.partition: (self._epochs[feed], each) for feed, each in asked.items()}
        answers = await self._network.ask(self._leader, lambda broker: request(broker, questions))
        found = {}
        for feed in asked:
            answer = answers.get(feed.partition, Found(Code.UNKNOWN_TOPIC_OR_PARTITION, -1))
            if answer.error in _RETRIED:
                self._fail(feed, explain_code(answer.error))
            elif not answer.error:
                found[feed] = answer
        return found
