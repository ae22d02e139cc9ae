"""The pipeline without Kafka: records come from the caller, and their end is known."""

from collections.abc import Callable

import numpy as np

from sketchd.kafka.batch import ABSENT, Partition, RawBatch, Span
from sketchd.metrics.snapshot import Snapshot
from sketchd.monitors.offsets import FOREVER, Cursor
from sketchd.monitors.shard import Shard
from sketchd.pipeline.pipeline import Pipeline, wall_time
from sketchd.pipeline.plan import Plan
from sketchd.pipeline.report import report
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
        partition = Partition(next(iter(self.pipeline.plan.topics[stream]), stream), number)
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

    def count(
        self, stream: str, batch: RawBatch, then: Callable[[RawBatch], None] | None = None
    ) -> None:
        """``then`` is given each piece of the batch as monitors saw it, with a row for an event."""
        for shard, subscription in self.pipeline.subscriptions():
            for span in batch.spans:
                if subscription.stream == stream and shard.holds(span.partition):
                    subscription.tracker.cursors.setdefault(span.partition, Cursor(span.start))
        # More may follow at any event time, so no partition counts as read to its end.
        ends, wall = {span.partition: span.end + 1 for span in batch.spans}, self.pipeline.wall()
        for records in self.pipeline.plan.decoders[stream].pieces(batch, wall):
            self.pipeline.count_decoded(stream, records, ends, wall)
            self.pipeline.outbox.clear()
            if then:
                then(records.batch)

    def report(self, details: bool = True, finished: bool = True) -> Snapshot:
        """The values so far. Unless ``finished``, monitors allow for records still to come."""
        for _, subscription in self.pipeline.subscriptions():
            tracker = subscription.tracker
            tracker.goal = {}
            for partition, cursor in tracker.cursors.items():
                drained = FOREVER if finished else self.pipeline.wall()
                tracker.cursors[partition] = Cursor(
                    cursor.offset, cursor.offset, cursor.newest, drained
                )
        return report(self.pipeline, details)
