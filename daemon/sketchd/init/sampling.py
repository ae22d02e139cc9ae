"""A few records of a topic or a file."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from sketchd.errors import SketchdError, UsageError
from sketchd.kafka.batch import Partition, RawBatch
from sketchd.kafka.cluster import Cluster
from sketchd.kafka.settings import KafkaSettings
from sketchd.records.formats.base import value_of
from sketchd.textfile import read_json

_PATIENCE = 30  # seconds
_MOST_BYTES = 32 << 20


@dataclass
class Sample:
    batches: list[RawBatch]
    from_topic: bool

    def rows(self) -> Iterator[tuple[RawBatch, int]]:
        """Each record that has a value."""
        for batch in self.batches:
            for row in (batch.value_starts >= 0).nonzero()[0].tolist():
                yield batch, row

    def values(self) -> list[bytes]:
        return [value_of(batch, row) for batch, row in self.rows()]


def sample_file(path: Path, count: int) -> Sample:
    """The first records: lines, or the values of a JSON document."""
    values, size = [], 0
    for line in islice(chain.from_iterable(read_json(path)), count):
        values.append(line)
        if (size := size + len(line)) > _MOST_BYTES:
            break
    if not values:
        raise UsageError(f"{path}: the file has no records to learn from")
    batch = RawBatch.of_values(Partition("file", 0), 0, values, int(time.time() * 1000))
    return Sample([batch], from_topic=False)


async def sample_topic(settings: KafkaSettings, topic: str, count: int) -> Sample:
    """The newest records of every partition. Nothing is committed or created."""
    cluster = Cluster(settings)
    try:
        sample = Sample(await _newest(cluster, topic, count), from_topic=True)
        if next(sample.rows(), None) is None:
            cause = cluster.problem or "it has no records to learn from: try --file"
            raise SketchdError(f"cannot sample {topic}: {cause}")
        return sample
    finally:
        await cluster.close()


async def _newest(cluster: Cluster, topic: str, count: int) -> list[RawBatch]:
    topics = await cluster.describe([topic])
    if topic not in topics:
        raise UsageError(f"there is no topic {topic}: check its name, and --bootstrap-servers")
    partitions = [Partition(topic, number) for number in range(topics[topic].partitions)]
    starts, ends = await cluster.log_starts(partitions), await cluster.log_ends(partitions)
    filled = [partition for partition in partitions if ends[partition] > starts[partition]]
    share = count // max(len(filled), 1) + 2  # the last offset may be a transaction's marker
    reader = cluster.reader()
    reader.assign({each: max(starts[each], ends[each] - share) for each in filled}, topics)
    batches: list[RawBatch] = []
    with suppress(TimeoutError):
        async with asyncio.timeout(_PATIENCE):
            while any(reader.positions[each] < ends[each] for each in filled):
                batches += await reader.read()
                if sum(map(len, batches)) > 2 * count or _size(batches) > _MOST_BYTES:
                    break
    return batches


def _size(batches: list[RawBatch]) -> int:
    return sum(int((batch.value_ends - batch.value_starts).sum()) for batch in batches)
