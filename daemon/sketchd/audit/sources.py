"""Files or Kafka, as a stretch of records that can be read twice."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from sketchd.engine import start_offsets
from sketchd.engine.topics import describe, missing
from sketchd.errors import SketchdError
from sketchd.kafka.batch import Partition, RawBatch
from sketchd.kafka.cluster import Cluster, KafkaUnavailable
from sketchd.pipeline import replay
from sketchd.pipeline.offline import Offline

_PATIENCE_SECONDS = 60


class Source(Protocol):
    size: int | None
    """How many offsets there are, if that is known before they are read."""

    def read(self, offline: Offline) -> AsyncIterator[tuple[str, RawBatch]]:
        """Each call gives the same records, though maybe in other batches."""


class Files:
    size: int | None = None

    def __init__(self, files: Mapping[str, Sequence[str]]) -> None:
        self._files = files
        self._ends: dict[str, dict[Partition, int]] = {}

    async def read(self, offline: Offline) -> AsyncIterator[tuple[str, RawBatch]]:
        """A file may grow meanwhile, so the second reading stops where the first did."""
        ends: dict[str, dict[Partition, int]] = {}
        async for stream, batch in replay.batches(offline, self._files):
            ends[stream] = {span.partition: span.end for span in batch.spans}
            yield stream, batch if self.size is None else _until(batch, self._ends.get(stream, {}))
        if self.size is None:
            self._ends = ends
            self.size = sum(end for each in ends.values() for end in each.values())


class Topics:
    """From where a daemon with no checkpoint would start, to the log's end as it is now."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._topics: start_offsets.Topics = {}
        self._starts: dict[str, start_offsets.Offsets] = {}
        self._ends: start_offsets.Offsets = {}
        self.size: int | None = None

    async def locate(self, offline: Offline) -> None:
        pipeline = offline.pipeline
        self._topics = topics = await describe(self._cluster, pipeline.plan)
        if absent := missing(pipeline.plan, topics):
            raise SketchdError(f"the topic {min(absent)} does not exist")
        starts = start_offsets.follow(pipeline, topics)
        found = await start_offsets.survey(self._cluster, topics, starts)
        start_offsets.place(pipeline, topics, starts, found)
        self._ends = found.ends
        for stream in pipeline.plan.topics:
            front, rear = start_offsets.fronts(pipeline, stream, topics)
            self._starts[stream] = {**front, **rear}
        spans = [each for starts_ in self._starts.values() for each in starts_.items()]
        self.size = sum(max(self._ends[partition] - start, 0) for partition, start in spans)

    async def read(self, offline: Offline) -> AsyncIterator[tuple[str, RawBatch]]:
        for stream, starts in self._starts.items():
            reader, decoder = self._cluster.reader(), offline.pipeline.plan.decoders[stream]
            positions = starts
            while left := {each: at for each, at in positions.items() if at < self._ends[each]}:
                if left.keys() != reader.positions.keys():
                    reader.assign(left, self._topics)
                try:
                    async with asyncio.timeout(_PATIENCE_SECONDS):
                        while not (batches := await reader.read()):
                            pass
                except TimeoutError:
                    cause = self._cluster.problem or "the topic was changed or deleted"
                    raise KafkaUnavailable(f"cannot read {stream}: {cause}") from None
                positions = dict(reader.positions)
                for batch in batches:
                    await decoder.prepare(batch)
                    yield stream, _until(batch, self._ends)
            await reader.close()
            await decoder.close()


def _until(batch: RawBatch, ends: Mapping[Partition, int]) -> RawBatch:
    """The batch with its spans cut at ``ends``. No tracker takes a row outside every span."""
    spans = []
    for span in batch.spans:
        end = max(min(span.end, ends.get(span.partition, 0)), span.start)
        kept = int(np.searchsorted(batch.offsets[span.rows.start : span.rows.stop], end))
        spans.append(span._replace(end=end, rows=span.rows[:kept]))
    return replace(batch, spans=spans)
