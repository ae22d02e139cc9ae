"""Holding the compiled JSON scanner against the library decoder."""

import msgspec
import numpy as np

from sketchd.kafka.batch import Partition, RawBatch
from sketchd.records.formats import _json
from sketchd.records.formats.base import Format
from sketchd.records.formats.json import JsonFormat
from sketchd.records.rejections import Reason
from tests.support.records import texts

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


def assert_scans_as_the_library_decodes(values, paths=PATHS, max_depth=6):
    """Returns how many of the values were accepted."""
    batch = RawBatch.of_values(Partition("t", 0), 0, values, 0)
    json = JsonFormat(paths, max_depth)
    expected_reasons = np.zeros(len(batch), np.uint8)
    expected = Format.decode(json, batch, expected_reasons)
    expected = {path: texts(column) for path, column in expected.items()}
    accepted = (expected_reasons == 0).nonzero()[0].tolist()
    for json.instructions in _json.INSTRUCTION_SETS:
        reasons = np.zeros(len(batch), np.uint8)
        columns = json.decode(batch, reasons)
        for row in (reasons != expected_reasons).nonzero()[0].tolist():
            # Of a record with both faults, the scanner reports the one that comes first.
            both = {reasons[row], expected_reasons[row]} == {Reason.MALFORMED, Reason.TOO_DEEP}
            assert both and _is_malformed(values[row]), (json.instructions, values[row])
        for path in paths:
            found = texts(columns[path])
            for row in accepted:
                assert found[row] == expected[path][row], (json.instructions, path, values[row])
    return len(accepted)


def _is_malformed(value):
    try:
        msgspec.json.Decoder(float_hook=str).decode(value)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return True
    return False
