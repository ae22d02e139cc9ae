"""Holding the compiled JSON scanner against the library decoder."""

from dataclasses import replace
from functools import lru_cache
from itertools import compress, product, zip_longest

import msgspec
import numpy as np

from sketchd.kafka.batch import Partition, RawBatch
from sketchd.records import _text
from sketchd.records.formats.base import Format
from sketchd.records.formats.json import _json
from sketchd.records.formats.json.format import JsonFormat
from sketchd.records.rejections import Reason

PATHS = [
    "a",
    "b",
    "a.b",
    "a.b.c",
    "b[0]",
    "b[1].a",
    "c[*]",
    "a[*].b[*]",
    "[0]",
    "[*].a",
    "é",
    '[""]',
]

_format = lru_cache(maxsize=4)(JsonFormat)


def assert_scans_as_the_library_decodes(values, paths=PATHS, max_depth=6):
    """Returns how many of the values were accepted."""
    batch = RawBatch.of_values(Partition("t", 0), 0, values, 0)
    json = _format(tuple(paths), max_depth)
    expected_reasons = np.zeros(len(batch), np.uint8)
    expected = Format.decode(json, batch, expected_reasons)
    accepted = expected_reasons == 0
    # Records near the end of a buffer take a slower path.
    roomy = replace(batch, data=np.append(batch.data, np.zeros(256, np.uint8)))
    for json.instructions, scanned in product(_json.INSTRUCTION_SETS, (batch, roomy)):
        reasons = np.zeros(len(batch), np.uint8)
        columns = json.decode(scanned, reasons)
        for row in (reasons != expected_reasons).nonzero()[0].tolist():
            # Of a record with both faults, the scanner reports the one that comes first.
            both = {reasons[row], expected_reasons[row]} == {Reason.MALFORMED, Reason.TOO_DEEP}
            assert both and _is_malformed(values[row]), (json.instructions, values[row])
        for path in paths:
            if _packed(columns[path], accepted) == _packed(expected[path], accepted):
                continue
            contents = (_contents(each[path], accepted) for each in (columns, expected))
            for pair in zip_longest(*contents):
                assert pair[0] == pair[1], (json.instructions, path, pair, values[pair[1][0]])
    return int(accepted.sum())


def _packed(column, accepted):
    """The same as ``_contents``, in a form that is quicker to compare."""
    column = column.take(column.spread(accepted))
    texts = _text.join([column.items])
    parts = (
        column.rows,
        column.levels,
        column.kinds,
        column.lengths,
        texts.data[: column.lengths.sum()],
    )
    return [None if part is None else part.tobytes() for part in parts]


def _contents(column, accepted):
    rows = range(len(accepted)) if column.rows is None else column.rows.tolist()
    levels = rows if column.rows is None else column.levels.tolist()
    contents = zip(rows, levels, column.kinds.tolist(), column.items, strict=True)
    return list(compress(contents, column.spread(accepted).tolist()))


def _is_malformed(value):
    try:
        msgspec.json.Decoder(float_hook=str).decode(value)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return True
    return False
