"""Copying the state from one configuration's directory or topic to another's.

The source is only read. The target must be empty, and is filled wholly or not at all.
"""

import uuid
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager

from sketchd.checkpoints.directory import Directory
from sketchd.checkpoints.format import encode, restorable
from sketchd.checkpoints.segments import Segments
from sketchd.checkpoints.settings import CheckpointSettings
from sketchd.config.model import Config
from sketchd.engine.store import Emptied
from sketchd.errors import SketchdError, UsageError
from sketchd.kafka.cluster import Cluster
from sketchd.monitors.shard import Installed, Shard
from sketchd.pipeline.edits import take_renamed
from sketchd.pipeline.plan import Plan
from sketchd.replicas.manifest import Copy, Manifest
from sketchd.replicas.reshard import reshard
from sketchd.replicas.state_topic import StateTopic
from sketchd.replicas.writing import PartitionWriter


async def migrate(old: Config, new: Plan) -> list[str]:
    """Returns the monitors whose state was carried over."""
    source, target = old.checkpoint, new.config.checkpoint
    if place_of(source) == place_of(target):
        raise UsageError(
            f"both configurations keep their state in {place_of(source)}. "
            "Give the new one another checkpoint.topic."
        )
    if source.topic is None:
        found = [Directory(source.directory).load(new.installed)]
    else:
        async with _topic_of(old) as topic:
            found = await _load(topic, new.installed)
    saved = [each for each in found if each]
    if len(saved) < source.shards:
        what = "a checkpoint of every shard" if saved else "any checkpoint"
        raise SketchdError(f"{place_of(source)} does not hold {what}. Nothing was changed.")
    for shard, _ in saved:
        take_renamed(shard, new.installed)
    shards = reshard([shard for shard, _ in saved], target.shards, new.installed)
    time = min(time for _, time in saved)
    if target.topic is None:
        _fill_directory(target, shards[0], time)
    else:
        async with _topic_of(new.config) as topic:
            await _fill_topic(topic, shards, time)
    kept = restorable(shards[0], new.installed)
    return [name for name in new.installed if name in kept]


def place_of(settings: CheckpointSettings) -> str:
    if settings.topic is None:
        return f"the directory {settings.directory.resolve()}"
    return f"the topic {settings.topic}"


@asynccontextmanager
async def _topic_of(config: Config) -> AsyncIterator[StateTopic]:
    cluster = Cluster(config.kafka)
    try:
        yield StateTopic(cluster, str(config.checkpoint.topic), config.checkpoint.shards)
    finally:
        await cluster.close()


async def _load(
    topic: StateTopic, installed: Mapping[str, Installed]
) -> list[tuple[Shard, int] | None]:
    if not await topic.exists():
        return []
    found: list[tuple[Shard, int] | None] = []
    for number in range(min(topic.shards, topic.info.partitions)):
        manifest = await topic.manifest(number)
        found.append(await topic.restore(number, manifest, installed) if manifest else None)
    return found


def _fill_directory(settings: CheckpointSettings, shard: Shard, time: int) -> None:
    directory = Directory(settings.directory)
    directory.lock()
    try:
        if directory.load({}):
            raise _occupied(place_of(settings))
        directory.save(encode(shard, time, directory.segments()))
    except OSError as error:
        raise SketchdError(f"cannot write to {directory.path}: {error.strerror}") from error
    finally:
        directory.unlock()


async def _fill_topic(topic: StateTopic, shards: Sequence[Shard], time: int) -> None:
    await topic.prepare()
    transactor, numbers, writer = topic.transactor("migration"), range(len(shards)), uuid.uuid4()

    def manifest(copies: list[Copy]) -> Manifest:
        return Manifest(shards=len(shards), writer=writer.hex, time=time, copies=copies)

    await transactor.claim()
    await _require_empty(topic)
    # Replicas that are started after an interruption must not take the topic for a new one.
    async with transactor.transaction(numbers):
        for number in numbers:
            await PartitionWriter(transactor, number, []).manifest(manifest([]))
    await transactor.claim()  # returns only once that is visible
    for number in numbers:
        await topic.transactor(number).claim()  # fences a replica that was started too early
    await _require_empty(topic)
    async with transactor.transaction(numbers):
        for shard in shards:
            partition, segments = PartitionWriter(transactor, shard.number, []), Segments()
            try:
                await partition.checkpoint([*encode(shard, time, segments)], segments)
                await partition.manifest(manifest(partition.copies))
            except Emptied:
                raise SketchdError(
                    f"the topic {topic.name} lost records while it was being filled. "
                    "Run sketchd migrate again."
                ) from None
    await transactor.claim()  # or a replica that is started at once could find it unfinished


async def _require_empty(topic: StateTopic) -> None:
    for number in range(topic.shards):
        if (manifest := await topic.manifest(number)) and manifest.copies:
            raise _occupied(f"the topic {topic.name}")


def _occupied(place: str) -> SketchdError:
    return SketchdError(
        f"{place} already holds checkpoints, which were left alone. If an earlier migration "
        "wrote them, it finished. Otherwise give the new configuration an empty place."
    )
