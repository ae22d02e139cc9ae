"""The right to save one shard.

A lease begins by fencing every earlier writer, and only then loads the newest checkpoint. So each
checkpoint in a partition goes on from the one before it, whoever wrote them and whatever the
consumer group believed at the time.
"""

import uuid
from collections.abc import Callable, Mapping

from sketchd.checkpoints.segments import Segments
from sketchd.engine.store import Emptied, Superseded
from sketchd.errors import SketchdError
from sketchd.kafka.write.transactions import Fenced
from sketchd.monitors.shard import Installed, Shard
from sketchd.replicas.manifest import Manifest, progress_of, segments_of
from sketchd.replicas.state_topic import StateTopic
from sketchd.replicas.writing import PartitionWriter


class ShardLease:
    def __init__(self, topic: StateTopic, number: int, is_ours: Callable[[int], bool]) -> None:
        self.lost = False
        self._topic = topic
        self._number = number
        self._is_ours = is_ours
        self._transactor = topic.transactor(number)
        self._writer = uuid.uuid4().hex
        self._last: Manifest | None = None
        self._claimed = False
        self._emptied = False
        self._next = Segments()
        self._incarnation = topic.incarnation

    async def begin(self, installed: Mapping[str, Installed]) -> Shard | None:
        """The state to go on from, or None if there has never been any."""
        self._last = await self._claim()
        self._claimed = True
        if self._last is None:
            return None
        shard, _ = await self._topic.restore(self._number, self._last, installed)
        return shard

    def segments(self) -> Segments:
        """For the checkpoint that is saved next."""
        copies = self._last.copies if self._last and not self._emptied else []
        self._next = Segments(segments_of(copies))
        return self._next

    async def save(self, shard: Shard, time: int, pieces: list[bytes] | None) -> None:
        """Without pieces, only say that the last checkpoint is still current."""
        segments, self._next = self._next, Segments()
        # Asked now, and not on a timer: this may be the last checkpoint before a stop.
        await self._topic.prepare()
        try:
            if self._incarnation != self._topic.incarnation:
                self._incarnation, self._claimed = self._topic.incarnation, False
                raise Emptied
            if not self.lost and not self._claimed:
                await self._reclaim()
            if not self.lost:
                await self._write(shard, time, pieces, segments)
        except Emptied:
            self._emptied = True
            raise
        except Fenced:
            self.lost = True
        if self.lost:
            raise Superseded

    async def _claim(self) -> Manifest | None:
        # A process that has lost its place would otherwise fence its successor.
        if not self._is_ours(self._number):
            raise SketchdError(f"the group has not confirmed that shard {self._number} is ours")
        await self._transactor.claim()
        return await self._topic.manifest(self._number)

    async def _reclaim(self) -> None:
        """After a failed write, go on only if no other process has written meanwhile."""
        newest = await self._claim()
        self.lost = newest is not None and newest != self._last and newest.writer != self._writer
        self._last = newest

    async def _write(
        self, shard: Shard, time: int, pieces: list[bytes] | None, segments: Segments
    ) -> None:
        copies = self._last.copies if self._last else []
        if pieces is None and not copies:
            raise Emptied
        self._claimed = False
        partition = PartitionWriter(self._transactor, self._number, copies)
        async with self._transactor.transaction([self._number]):
            if pieces is not None:
                await partition.checkpoint(pieces, segments)
            manifest = Manifest(
                shards=shard.count,
                writer=self._writer,
                time=time,
                copies=partition.copies,
                progress=progress_of(shard),
            )
            await partition.manifest(manifest)
        self._last, self._claimed, self._emptied = manifest, True, False
