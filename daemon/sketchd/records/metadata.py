"""The fields that Kafka gives a record beside its value."""

from __future__ import annotations

import numpy as np

from sketchd.kafka.batch import RawBatch
from sketchd.records import _text
from sketchd.records.columns import Column
from sketchd.records.paths import flat_name
from sketchd.records.values import column_of, constant


def metadata_column(batch: RawBatch, name: str, rest: str) -> Column:
    """The column of ``$key``, ``$topic`` and the like; ``rest`` is a header's name."""
    if name == "$topic":
        return constant(batch.topic, len(batch))
    if name == "$partition":
        spans = np.repeat(np.arange(len(batch.spans)), [len(span.rows) for span in batch.spans])
        return column_of([span.partition.number for span in batch.spans]).take(spans)
    if name in ("$offset", "$timestamp"):
        numbers = batch.offsets if name == "$offset" else batch.timestamps
        return Column(_text.decimals(numbers), np.zeros(len(batch), np.uint8)).without(numbers < 0)
    if name == "$key":
        raw = Column.of_spans(batch.data, batch.key_starts, batch.key_ends)
    else:
        headers = Column.of_spans(batch.data, batch.header_starts, batch.header_ends)
        raw = headers.cut("header", (flat_name(rest) or "").encode())
    return Column(_text.as_utf8(raw.items), raw.kinds)
