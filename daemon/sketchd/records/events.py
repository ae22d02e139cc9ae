"""A stream's ``each``: many events in one record, made to look like records of their own."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sketchd.arrays import Bytes, Ints
from sketchd.kafka.batch import RawBatch
from sketchd.records import _text
from sketchd.records.columns import Column, Kind
from sketchd.records.pairing import repetition_limits
from sketchd.records.paths import TYPE_OF, inside, lists_of, special
from sketchd.records.rejections import Reason


class Each:
    """Where the paths of events are in their record."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.depth = len(lists_of(path))
        self.elements = path + TYPE_OF
        self.outermost = path[: path.index("[*]")] + TYPE_OF

    def in_record(self, path: str) -> str:
        name, rest = special(path) or (None, path)
        return inside(self.path, path) if name is None else rest if name == "$root" else path

    def needs(self, paths: Iterable[str]) -> list[str]:
        return [self.elements, self.outermost, *map(self.in_record, paths)]


class Events:
    """One batch's events, as a batch in which a record's offset comes once for each.

    A record with no events keeps one row, so that it too is counted: as rejected, or as filtered
    if it has the list and that is empty.
    """

    def __init__(
        self, each: Each, batch: RawBatch, columns: Mapping[str, Column], rejections: Bytes
    ) -> None:
        self._each, self._columns = each, columns
        self._elements = elements = columns[each.elements]
        assert elements.rows is not None
        excess = self._repeat_too_much(batch)
        rejections[excess[rejections[excess] == 0]] = Reason.TOO_LARGE
        self._kept = (elements.kinds != Kind.MISSING) & elements.spread(rejections == 0)
        if (barren := ~elements.any_in_row(self._kept)).any():
            is_list = _text.has(columns[each.outermost].items, b"[", "whole")
            reasons = np.where(is_list, np.uint8(Reason.FILTERED), np.uint8(Reason.NO_EVENTS))
            np.copyto(rejections, reasons, where=barren & (rejections == 0))
            self._kept |= elements.spread(barren) & (elements.levels == 0)
        self._chosen = None if self._kept.all() else self._kept.nonzero()[0]
        self._records = self._of_events(elements.rows)
        self.rejections: Bytes = rejections[self._records]
        self.batch = _repeated(batch, self._records)

    def column(self, path: str) -> Column:
        column, depth = self._columns[self._each.in_record(path)], self._each.depth
        if special(path):
            owners = self._elements.ancestors(len(lists_of(path)))
            _ = column.items.hashes  # once, and not for each event
            return Column(column.items, column.kinds).take(self._of_events(owners))
        if not lists_of(path):
            column = Column(column.items, column.kinds)
            return column if self._chosen is None else column.take(self._chosen)
        assert column.levels is not None
        elements = column.ancestors(depth)
        rows = (np.cumsum(self._kept) - 1)[elements]
        column = Column(column.items, column.kinds, rows, np.maximum(column.levels, depth) - depth)
        return column if self._chosen is None else column.take(self._kept[elements])

    def _of_events(self, of_elements: Ints) -> Ints:
        return of_elements if self._chosen is None else of_elements[self._chosen]

    def _repeat_too_much(self, batch: RawBatch) -> Ints:
        """The records whose events would each be given too much of the text around them."""
        elements, lengths = self._elements, []
        for path, column in self._columns.items():
            if (depth := len(lists_of(path))) < self._each.depth and not path.endswith(TYPE_OF):
                lengths.append(column.lengths[elements.ancestors(depth)])
        if not lengths or elements.rows is None:
            return np.empty(0, np.int64)
        totals = np.bincount(elements.rows, np.sum(lengths, axis=0), len(batch))
        return (totals > repetition_limits(batch)).nonzero()[0]


def _repeated(batch: RawBatch, records: Ints) -> RawBatch:
    """The batch with those of its rows, which ascend and leave none out."""
    spans = [
        span._replace(
            rows=range(*np.searchsorted(records, [span.rows.start, span.rows.stop]).tolist())
        )
        for span in batch.spans
    ]
    # One record may have many events, and no kernel reads where its parts are from this batch.
    alike = _BY_ROW[2:] if len(batch) == 1 else ()
    rows: dict[str, Any] = {
        name: np.broadcast_to(values, len(records)) if name in alike else values[records]
        for name in _BY_ROW
        for values in [getattr(batch, name)]
    }
    return replace(batch, spans=spans, **rows)


_BY_ROW = (
    "offsets", "timestamps", "value_starts", "value_ends", "key_starts", "key_ends",
    "header_starts", "header_ends",
)  # fmt: skip


def cut(batch: RawBatch, most_bytes: int) -> list[RawBatch]:
    """Consecutive batches of about that many bytes: at least two, of two records or more.

    A record is never divided, and the pieces' spans cover the same offsets as the batch's.
    """
    sizes = np.cumsum(batch.value_ends - batch.value_starts + 1)
    edges = (np.diff(sizes // most_bytes).nonzero()[0] + 1).tolist() or [len(batch) // 2]
    pieces = []
    for first, last in zip([0, *edges], [*edges, len(batch)], strict=True):
        spans = []
        for span in batch.spans:
            start, stop = max(span.rows.start, first), min(span.rows.stop, last)
            if start < stop:
                begins = span.start if start == span.rows.start else int(batch.offsets[start])
                ends = span.end if stop == span.rows.stop else int(batch.offsets[stop])
                spans.append(
                    span._replace(start=begins, end=ends, rows=range(start - first, stop - first))
                )
            elif not span.rows and first == 0:
                spans.append(span._replace(rows=range(0)))
        if spans:
            rows = {name: getattr(batch, name)[first:last] for name in _BY_ROW}
            pieces.append(replace(batch, spans=spans, **rows))
    return pieces
