"""Checkpoints in a compacted topic: making it, and reading one shard's partition."""

import asyncio
import time
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import structlog

from sketchd.checkpoints.format import Checkpoint, DamagedCheckpoint, ForeignCheckpoint
from sketchd.checkpoints.segments import Place
from sketchd.errors import SketchdError
from sketchd.kafka.batch import Partition
from sketchd.kafka.cluster import Cluster, KafkaUnavailable, TopicInfo
from sketchd.kafka.write.admin import create_topic, topic_settings
from sketchd.kafka.write.transactions import Transactor
from sketchd.monitors.shard import Installed, Shard
from sketchd.monitors.timeline.pane import Blob
from sketchd.replicas.manifest import (
    CHUNK_BYTES,
    KEYS,
    MANIFEST,
    Copy,
    Manifest,
    StoredSegment,
    parse_manifest,
    segments_of,
)

log = structlog.get_logger()

SETTINGS = {
    "cleanup.policy": "compact",
    # Compaction leaves the active segment alone, and by default that grows to a gigabyte.
    "segment.bytes": str(16 << 20),
    "segment.ms": "3600000",
    "min.cleanable.dirty.ratio": "0.3",
    "min.compaction.lag.ms": "0",
    "delete.retention.ms": "3600000",
    "max.message.bytes": str(1 << 20),
}
_CHOICES = (
    SETTINGS,
    # The least that Confluent Cloud allows, without the settings that it does not let users set.
    {"cleanup.policy": "compact", "segment.bytes": "52428800", "segment.ms": "14400000"},
    {"cleanup.policy": "compact"},
)
"""What to ask for, in turn, of a cluster that has a policy on topics."""
_LEAST_MESSAGE_BYTES = CHUNK_BYTES + 1024
_LARGE_SEGMENT_BYTES = 128 << 20
_STALL_SECONDS = 15
_APPEAR_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)
_TAIL = 2
"""A partition at rest ends in a manifest and a commit marker."""


class UnusableShard(SketchdError):
    """A partition holds something that this release and configuration cannot go on from."""


class Misfit(UnusableShard):
    """The topic was not made for this configuration."""


class Restored(NamedTuple):
    shard: Shard
    time: int
    """When it was last current."""
    known: Mapping[Place, Blob]
    """What it has from segments."""


class StateTopic:
    def __init__(self, cluster: Cluster, name: str, shards: int) -> None:
        self.name = name
        self.shards = shards
        self.info = TopicInfo(None, 0)
        self.incarnation = 0
        """Rises each time that the topic is found to be a new one."""
        self._cluster = cluster
        self._turn = asyncio.Lock()
        self._prepared: TopicInfo | None = None

    async def exists(self) -> bool:
        found = await self._cluster.describe([self.name])
        self.info = found.get(self.name, self.info)
        return bool(found)

    async def prepare(self) -> None:
        """Create the topic if need be. Raises Misfit, with the remedy, if it will not do.

        If it is the one that was last prepared, this costs one request.
        """
        async with self._turn:
            if not await self.exists():
                self._prepared = None
                await self._create()
            if self._prepared is None or self._prepared.id != self.info.id:
                await self._check()
                self._prepared = self.info
                self.incarnation += 1

    async def _check(self) -> None:
        found = await topic_settings(self._cluster.network, self.name, SETTINGS)
        if faults := self._faults(found):
            lines = "".join(f"\n  {fault}" for fault in faults)
            raise Misfit(f"the topic {self.name} cannot hold checkpoints:{lines}")
        if "cleanup.policy" not in found:
            log.warning("may not see the state topic's settings; it must be compacted")
        if int(found.get("segment.bytes", 0)) > _LARGE_SEGMENT_BYTES:
            advice = f"set segment.bytes to {SETTINGS['segment.bytes']}, or the least allowed"
            log.warning("the state topic will grow large before it is compacted", advice=advice)

    async def _create(self) -> None:
        try:
            if await create_topic(self._cluster.network, self.name, self.shards, _CHOICES):
                log.info("created the state topic", topic=self.name, partitions=self.shards)
        except KafkaUnavailable as error:
            raise KafkaUnavailable(
                f"cannot create the topic {self.name}: {error}. To create it yourself, give it "
                f"{self.shards} partitions and cleanup.policy=compact"
            ) from error
        for pause in _APPEAR_PAUSES:
            await asyncio.sleep(pause)
            if await self.exists():
                return
        raise KafkaUnavailable(f"the topic {self.name} was created, but has not appeared")

    def _faults(self, found: Mapping[str, str]) -> list[str]:
        faults = []
        if self.info.partitions < self.shards:
            faults.append(
                f"it has {self.info.partitions} partitions, and {self.shards} shards need one "
                "each. Name a new topic; sketchd migrate brings the state along."
            )
        if (policy := found.get("cleanup.policy", "compact")) != "compact":
            faults.append(
                f"its cleanup.policy is {policy}, which deletes state as it ages. "
                "Set it to compact, or name a new topic."
            )
        if int(found.get("max.message.bytes", _LEAST_MESSAGE_BYTES)) < _LEAST_MESSAGE_BYTES:
            faults.append(f"its max.message.bytes is too small. Set it to {1 << 20}.")
        return faults

    def transactor(self, role: object) -> Transactor:
        return Transactor(self._cluster.network, f"{self.name}-{role}", self.name)

    async def ends(self, numbers: Iterable[int]) -> dict[int, int]:
        ends = await self._cluster.log_ends([Partition(self.name, each) for each in numbers])
        return {partition.number: end for partition, end in ends.items()}

    async def manifest(self, number: int, end: int | None = None) -> Manifest | None:
        """The newest one, or None if the shard has never been saved.

        It is sought from the end, so the time taken does not depend on compaction.
        """
        end = (await self.ends([number]))[number] if end is None else end
        newest: list[bytes] = []
        traces = False

        def visit(key: bytes, value: memoryview) -> None:
            nonlocal traces
            traces = True
            if not KEYS.fullmatch(key):
                raise Misfit(
                    f"the topic {self.name} holds records that are not checkpoints. "
                    "Nothing was changed. Set checkpoint.topic to a topic of its own."
                )
            if key == MANIFEST:
                newest[:] = [bytes(value)]

        reach = _TAIL
        while end > 0 and not newest:
            start = max(end - reach, 0)
            traces |= not await self._read(number, start, end, visit)
            end, reach = start, 4 * reach
        if not newest and not traces:
            return None
        try:
            manifest = parse_manifest(newest[0] if newest else b"")
        except (DamagedCheckpoint, ForeignCheckpoint) as error:
            raise self._unusable(number, error) from error
        if manifest.shards != self.shards:
            raise Misfit(
                f"the topic {self.name} holds {manifest.shards} shards, and checkpoint.shards is "
                f"{self.shards}. Nothing was changed. To change the number, name a new topic and "
                "run sketchd migrate."
            )
        return manifest

    async def restore(
        self, number: int, manifest: Manifest, installed: Mapping[str, Installed]
    ) -> tuple[Shard, int]:
        """The newest whole checkpoint, and when it was last current."""
        return (await self._restore(number, manifest, installed, None))[:2]

    async def follow(
        self,
        number: int,
        manifest: Manifest,
        installed: Mapping[str, Installed],
        known: Mapping[Place, Blob],
    ) -> Restored:
        """Like ``restore``, for a shard that is only served, and so has nothing set aside.

        What is ``known`` from the last call is not fetched again.
        """
        restored = await self._restore(number, manifest, installed, known)
        restored.shard.set_aside, restored.shard.streams_set_aside = [], {}
        return restored

    async def _restore(
        self,
        number: int,
        manifest: Manifest,
        installed: Mapping[str, Installed],
        known: Mapping[Place, Blob] | None,
    ) -> Restored:
        if not manifest.copies:
            raise UnusableShard(
                f"a migration into the topic {self.name} has not finished. "
                "If it was interrupted, run sketchd migrate again."
            )
        damage = DamagedCheckpoint()
        for copy in manifest.copies:
            try:
                checkpoint = await asyncio.to_thread(
                    Checkpoint, await self.fetch(number, copy), known
                )
                if (checkpoint.header.shard, checkpoint.header.shards) != (number, self.shards):
                    raise DamagedCheckpoint("it is another shard's")
                if known is not None:
                    checkpoint.keep_only(installed)
                await self._complete(number, copy, checkpoint)
                shard = await asyncio.to_thread(checkpoint.restore, installed)
            except DamagedCheckpoint as error:
                damage = error
            except ForeignCheckpoint as error:
                raise self._unusable(number, error) from error
            else:
                if copy == manifest.copies[0]:
                    return Restored(shard, manifest.time, checkpoint.known)
                log.warning("a checkpoint is damaged", shard=number, cause=str(damage))
                return Restored(shard, checkpoint.header.written, checkpoint.known)
        raise self._unusable(number, damage)

    async def _complete(self, number: int, copy: Copy, checkpoint: Checkpoint) -> None:
        stored = segments_of([copy])
        for segment in checkpoint.missing:
            if segment not in stored:
                raise DamagedCheckpoint(f"the manifest lacks segment {segment:016x}")
            data = await self.fetch(number, stored[segment])
            await asyncio.to_thread(checkpoint.provide, segment, data)

    def _unusable(self, number: int, error: ValueError) -> UnusableShard:
        what, remedy = "is damaged", "Name a new topic"
        if isinstance(error, ForeignCheckpoint):
            what, remedy = "was written by a newer sketchd", "Upgrade sketchd, or name a new topic"
        return UnusableShard(
            f"the checkpoint in partition {number} of {self.name} {what}: {error}. "
            f"Nothing was changed. {remedy} to count afresh from Kafka."
        )

    async def fetch(self, number: int, stored: Copy | StoredSegment) -> bytearray:
        """A chunk that is missing, or is another's, fails the checkpoint's checksums."""
        data = bytearray()
        await self._read(number, stored.start, stored.end, lambda _, value: data.extend(value))
        return data

    async def _read(
        self, number: int, start: int, end: int, visit: Callable[[bytes, memoryview], object]
    ) -> bool:
        """Visit the committed records between two offsets. False if some were corrupt."""
        partition, reader, whole = Partition(self.name, number), self._cluster.reader(), True
        reader.assign({partition: start}, {self.name: self.info})
        try:
            moved = time.monotonic()
            while reader.positions[partition] < end:
                for batch in await reader.read():
                    moved, data = time.monotonic(), batch.data.data
                    whole &= all(span.lost != "corrupt" for span in batch.spans)
                    for row in range(int(batch.offsets.searchsorted(end))):
                        key = bytes(data[batch.key_starts[row] : batch.key_ends[row]])
                        visit(key, data[batch.value_starts[row] : batch.value_ends[row]])
                if time.monotonic() > moved + _STALL_SECONDS:
                    cause = self._cluster.problem or "nothing arrives"
                    raise KafkaUnavailable(f"cannot read the topic {self.name}: {cause}")
        finally:
            await reader.close()
        return whole
