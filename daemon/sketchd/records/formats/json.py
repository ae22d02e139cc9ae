"""JSON records, through the library decoder."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import accumulate

import msgspec

from sketchd.kafka.batch import RawBatch
from sketchd.records.formats.base import Format, value_of
from sketchd.records.rejections import Reason, Rejected
from sketchd.records.values import number_text

# Numbers never pass through a float, which would make long ids equal.
_DECODER = msgspec.json.Decoder(float_hook=number_text)
_ALL_BUT_BRACKETS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++', re.DOTALL)


class JsonFormat(Format):
    def __init__(self, paths: Sequence[str], max_depth: int) -> None:
        super().__init__(paths)
        self.max_depth = max_depth

    def read(self, batch: RawBatch, row: int) -> object:
        value = value_of(batch, row)
        if _is_deeper(value, self.max_depth):
            raise Rejected(Reason.TOO_DEEP, f"nested more than max_depth ({self.max_depth}) deep")
        try:
            record = _DECODER.decode(value)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise Rejected(Reason.MALFORMED, str(error)) from None
        if not isinstance(record, dict | list):
            raise Rejected(Reason.MALFORMED, "the JSON is a lone value, not an object or array")
        return record


def _is_deeper(value: bytes, limit: int) -> bool:
    if value.count(b"[") + value.count(b"{") <= limit:
        return False
    steps = (1 if bracket in b"[{" else -1 for bracket in _ALL_BUT_BRACKETS.sub(b"", value))
    return any(depth > limit for depth in accumulate(steps))
