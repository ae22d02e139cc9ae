"""JSON records.

The library decoder defines what is valid and what it means: ``read`` uses it, and so
``Format.decode`` is the reference. The compiled scanner gives the same results for a whole batch.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sketchd.arrays import Bytes
from sketchd.kafka.batch import RawBatch
from sketchd.records.columns import Column
from sketchd.records.documents import parse_json
from sketchd.records.formats.base import Format, value_of
from sketchd.records.formats.json import _json
from sketchd.records.formats.json.picker import Picker, Spans, instruction_set
from sketchd.records.formats.json.plan import Plan
from sketchd.records.formats.with_schema import WithSchema
from sketchd.records.paths import parse
from sketchd.records.rejections import Reason, Rejected

if TYPE_CHECKING:
    from sketchd.records.formats.settings import FormatSettings


class JsonFormat(Format):
    NAME = "json"
    TAKES_REGISTRY = True

    def __init__(self, paths: Sequence[str], max_depth: int) -> None:
        super().__init__(paths)
        self.max_depth = max_depth
        self.instructions = instruction_set()
        self._plan = Plan([*map(parse, paths)])

    @classmethod
    def open(cls, paths: Sequence[str], settings: FormatSettings) -> Format:
        if settings.schema_registry:
            return WithSchema.open(paths, settings)
        return cls(paths, settings.max_depth)

    def decode(self, batch: RawBatch, rejections: Bytes) -> dict[str, Column]:
        picker = Picker(self.max_depth, self.instructions)
        spans = Spans(batch.data, batch.value_starts, batch.value_ends)
        found, mended = picker.documents(self._plan, spans, rejections)
        for row in (rejections == _json.UNDECIDED).nonzero()[0].tolist():
            try:
                self.read(batch, row)
                rejections[row] = Reason.ACCEPTED
            except Rejected as rejected:
                rejections[row] = rejected.reason
        columns = {path: found[parse(path)] for path in self.paths}
        if mended is not None:
            self.reject_damaged(columns, mended, rejections)
        return columns

    def read(self, batch: RawBatch, row: int) -> object:
        record, mended = parse_json(value_of(batch, row), self.max_depth)
        return self.undamaged(record) if mended else record
