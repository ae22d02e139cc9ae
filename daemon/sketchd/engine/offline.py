"""The pipeline without Kafka: records come from the caller, and their end is known."""

from collections.abc import Callable

import numpy as np

from sketchd.engine.pipeline import Pipeline, wall_time
from sketchd.engine.plan import Plan
from sketchd.engine.report import report
from sketchd.kafka.batch import ABSENT, Partition, RawBatch, Span
from sketchd.monitors.progress import FOREVER, Cursor
from sketchd.monitors.shard import Shard
from sketchd.serve.snapshot import Snapshot
from streamsketch import Items


class Offline:
    def __init__(self, plan: Plan, wall: Callable[[], int] = wall_time) -> None:
        self.pipeline = Pipeline(plan, wall)
        count = plan.config.checkpoint.shards
        for number in range(count):
            self.pipeline.adopt(Shard(number, count))
        self._ends: dict[tuple[str, Partition], int] = {}

    def batch(self, stream: str, values: Items, number: int = 0) -> RawBatch:
        """The next records of a partition of a stream's first topic, stamped with the time."""
        partition = Partition(self.pipeline.plan.topics[stream][0], number)
        start = self._ends.get((stream, partition), 0)
        end = self._ends[stream, partition] = start + len(values)
        absent = np.full(len(values), ABSENT, np.int64)
        return RawBatch(
            topic=partition.topic,
            spans=[Span(partition, start, end, range(len(values)))],
            data=values.data,
            offsets=np.arange(start, end),
            timestamps=np.full(len(values), self.pipeline.wall(), np.int64),
            value_starts=values.starts,
            value_ends=values.ends,
            key_starts=absent,
            key_ends=absent,
            header_starts=absent,
            header_ends=absent,
        )

    def count(self, stream: str, batch: RawBatch) -> None:
        for shard, reading in self.pipeline.readings():
            for span in batch.spans:
                if reading.stream == stream and shard.holds(span.partition):
                    reading.track.cursors.setdefault(span.partition, Cursor(span.start))
        # More may follow at any event time, so no partition counts as read to its end.
        self.pipeline.count(stream, batch, {span.partition: span.end + 1 for span in batch.spans})
        self.pipeline.outbox.clear()

    def report(self, details: bool = True, finished: bool = True) -> Snapshot:
        """The values so far. Unless ``finished``, monitors allow for records still to come."""
        for _, reading in self.pipeline.readings():
            track = reading.track
            track.goal = {}
            for partition, cursor in track.cursors.items():
                drained = FOREVER if finished else self.pipeline.wall()
                track.cursors[partition] = Cursor(
                    cursor.offset, cursor.offset, cursor.newest, drained
                )
        return report(self.pipeline, details)
