"""JSON records.

The library decoder defines what is valid and what it means: ``read`` uses it, and so
``Format.decode`` is the reference. The compiled scanner gives the same results for a whole batch.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from sketchd.arrays import Bytes, Ints
from sketchd.kafka.batch import RawBatch
from sketchd.records.columns import Column
from sketchd.records.formats.base import Format, value_of
from sketchd.records.formats.json import _json
from sketchd.records.formats.json.tree import Tree
from sketchd.records.formats.with_schema import WithSchema
from sketchd.records.paths import Route, legs
from sketchd.records.rejections import Reason, Rejected
from sketchd.records.values import number_text
from streamsketch import Items

if TYPE_CHECKING:
    from sketchd.records.formats.settings import FormatSettings

# Numbers never pass through a float, which would make long ids equal.
_DECODER = msgspec.json.Decoder(float_hook=number_text)
_ALL_BUT_BRACKETS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++', re.DOTALL)


class _Plan:
    """What to pick from one level: the records, or the elements behind some ``[*]``."""

    def __init__(self, paths: Sequence[str], level: int = 0) -> None:
        self.paths = [path for path in paths if len(legs(path)) == level + 1]
        lists: dict[tuple[Route, ...], list[str]] = {}
        for path in paths:
            if path not in self.paths:
                lists.setdefault(legs(path)[level], []).append(path)
        self.tree = Tree([*(legs(path)[level] for path in self.paths), *lists])
        self.deeper = [_Plan(inside, level + 1) for inside in lists.values()]


class JsonFormat(Format):
    NAME = "json"
    TAKES_REGISTRY = True

    instructions = _json.INSTRUCTION_SETS[-1]

    def __init__(self, paths: Sequence[str], max_depth: int) -> None:
        super().__init__(paths)
        self.max_depth = max_depth
        self._plan = _Plan(paths)

    @classmethod
    def open(cls, paths: Sequence[str], settings: FormatSettings) -> Format:
        if settings.schema_registry:
            return WithSchema.open(paths, settings)
        return cls(paths, settings.max_depth)

    def decode(self, batch: RawBatch, rejections: Bytes) -> dict[str, Column]:
        starts, ends = batch.value_starts, batch.value_ends
        columns = dict(self._pick(self._plan, batch.data, starts, ends, rejections, None))
        for row in (rejections == _json.UNDECIDED).nonzero()[0].tolist():
            try:
                self.read(batch, row)
                rejections[row] = Reason.ACCEPTED
            except Rejected as rejected:
                rejections[row] = rejected.reason
        return columns

    def _pick(
        self, plan: _Plan, data: Bytes, starts: Ints, ends: Ints, verdicts: Bytes, rows: Ints | None
    ) -> Iterator[tuple[str, Column]]:
        tree, depth, instructions = plan.tree, self.max_depth, self.instructions
        texts, bounds, (at, to), kinds = _json.scan(
            data,
            starts,
            ends,
            verdicts,
            tree,
            len(plan.paths),
            depth,
            rows is not None,
            instructions,
        )
        for n, path in enumerate(plan.paths):
            yield path, Column(Items._trusted(texts, bounds[n, :-1], bounds[n, 1:]), kinds[n], rows)
        for n, (deeper, kind) in enumerate(zip(plan.deeper, kinds[len(plan.paths) :], strict=True)):
            *spans, owners = _json.elements(data, at[n], to[n], kind, tree, depth, instructions)
            unjudged = np.zeros(len(owners), np.uint8)
            owners = owners if rows is None else rows[owners]
            yield from self._pick(deeper, data, spans[0], spans[1], unjudged, owners)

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
