"""Decoding a few records in a test."""

import json
from dataclasses import replace

import numpy as np
from structlog.testing import capture_logs

from sketchd.kafka.batch import Partition, RawBatch
from sketchd.records.columns import Kind
from sketchd.records.decoder import Decoder
from sketchd.records.patterns import compile_pattern
from sketchd.records.rejections import REASONS
from sketchd.records.searching import Extractor, Replacer, Tester
from sketchd.records.settings import StreamSettings
from sketchd.records.values import column_of

NOW = 1_750_000_000_000
COMPOSITE = ...


def batch_of(values, keys=None, headers=None, timestamp=NOW, topic="shop"):
    """Each value, key or block of headers is bytes, None, or an object to write as JSON."""
    parts = [*values, *(keys or [None] * len(values)), *(headers or [b""] * len(values))]
    encoded = [part if isinstance(part, bytes) else json.dumps(part).encode() for part in parts]
    encoded = [b"" if part is None else text for part, text in zip(parts, encoded, strict=True)]
    whole = RawBatch.of_values(Partition("shop", 3), 0, encoded, timestamp)
    absent = np.array([part is None for part in parts], np.bool_)
    starts = np.split(np.where(absent, -1, whole.value_starts), 3)
    ends = np.split(np.where(absent, -1, whole.value_ends), 3)
    return replace(
        RawBatch.of_values(Partition(topic, 3), 100, encoded[: len(values)], timestamp),
        data=whole.data,
        value_starts=starts[0],
        value_ends=ends[0],
        key_starts=starts[1],
        key_ends=ends[1],
        header_starts=starts[2],
        header_ends=ends[2],
    )


def headers_of(headers):
    """A few short headers in Kafka's wire form."""
    texts = [text.encode() for pair in headers.items() for text in pair]
    return bytes([2 * len(headers)]) + b"".join(bytes([2 * len(text)]) + text for text in texts)


def decode(values, paths=(), now=NOW, **stream):
    batch = values if isinstance(values, RawBatch) else batch_of(values)
    return Decoder("shop", StreamSettings.model_validate(stream), paths).decode(batch, now)


def texts(column):
    """Each row's text, None or COMPOSITE; for a path with [*], a list of those."""
    values = []
    for item, kind in zip(column.items, column.kinds.tolist(), strict=True):
        assert kind == Kind.SCALAR or item == b""
        values.append([item.decode(), None, COMPOSITE][kind])
    if column.rows is None:
        return values
    rows = []
    for row, value in zip(column.rows.tolist(), values, strict=True):
        if row == len(rows):
            rows.append([])
        assert row == len(rows) - 1
        rows[row].append(value)
    return rows


def field(path, values, **stream):
    return texts(decode(values, [path], **stream).column(path))


def assert_searches_as_re2(pattern, values):
    column, compiled = column_of(values), compile_pattern(pattern)
    extractor = Extractor(pattern)
    replacer = Replacer(pattern, f"<\\{min(compiled.groups, 9)}>")
    for step in (extractor, replacer):
        expected = texts(column_of([*map(step.by_library, values)]))
        assert texts(step(column)) == expected, (pattern, values)
    assert Tester(pattern)(column.items).tolist() == [
        bool(compiled.search(each)) for each in values
    ]


def warnings_of(action):
    with capture_logs() as logs:
        action()
    return [entry for entry in logs if entry["log_level"] == "warning"]


def reasons(records):
    codes = [0] * len(records) if records.rejections is None else records.rejections.tolist()
    return [REASONS[code] if code else None for code in codes]
