"""Lines of text, read by the named groups of a pattern."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sketchd.arrays import Bytes, Ints
from sketchd.kafka.batch import RawBatch
from sketchd.records import _text
from sketchd.records.columns import Column
from sketchd.records.formats.base import Format, value_of
from sketchd.records.formats.flat import FlatNames
from sketchd.records.formats.text import PlainText
from sketchd.records.pattern_program import compile_program
from sketchd.records.patterns import compile_pattern, span_finder
from sketchd.records.rejections import Reason, Rejected
from streamsketch import Items

if TYPE_CHECKING:
    from sketchd.records.formats.settings import FormatSettings

_NO_MATCH = "the line does not match the stream's regex"
_SEVERAL_LINES = (
    "the record holds several lines that match: have the producer send one in each record"
)


class RegexFormat(Format):
    """The named groups of a pattern's first match in the line."""

    NAME = "regex"

    def __init__(self, paths: Sequence[str], pattern: str) -> None:
        super().__init__(paths)
        self._find = span_finder(pattern)
        self._program = compile_program(pattern)
        self._names = FlatNames(paths)
        self._groups = named_groups(pattern)
        self._lines = PlainText(["line"])

    @classmethod
    def open(cls, paths: Sequence[str], settings: FormatSettings) -> Format:
        assert not isinstance(settings.format, str)
        return cls(paths, settings.format.regex)

    @classmethod
    def fields(cls, settings: FormatSettings) -> Sequence[str]:
        assert not isinstance(settings.format, str)
        return list(named_groups(settings.format.regex))

    def read(self, batch: RawBatch, row: int) -> object:
        fields, mended = self._lines.split_one(value_of(batch, row))
        spans = self._match(line := (fields["line"] or "").encode())
        record = {
            name: None if spans[group][0] < 0 else line[slice(*spans[group])].decode()
            for name, group in self._groups.items()
        }
        return self.undamaged(record) if mended else record

    def _match(self, text: bytes) -> list[tuple[int, int]]:
        spans = self._find(text, 0, len(text))
        if spans[0][0] < 0:
            raise Rejected(Reason.MALFORMED, _NO_MATCH)
        # A stack trace is one record, but lines that each match are records packed together.
        if text.find(b"\n", spans[0][1]) >= 0:
            lines = [line for line in text.splitlines() if line.strip()]
            if len(lines) > 1 and all(self._find(line, 0, len(line))[0][0] >= 0 for line in lines):
                raise Rejected(Reason.MALFORMED, _SEVERAL_LINES)
        return spans

    def decode(self, batch: RawBatch, rejections: Bytes) -> dict[str, Column]:
        whole, mended = self._lines.split(batch, rejections, ["line"])
        lines = whole["line"].items
        groups = {name: group for name, group in self._groups.items() if name in self._names.wanted}
        starts, ends = self._spans(lines, [*groups.values()], rejections)
        fields = {
            name: Column.of_spans(lines.data, starts[at], ends[at])
            for at, name in enumerate(groups)
        }
        columns = self._names.by_path(fields, len(batch))
        if mended.any():
            self.reject_damaged(columns, mended, rejections)
        return columns

    def _spans(self, lines: Items, groups: list[int], rejections: Bytes) -> tuple[Ints, Ints]:
        """By the kernel where it can decide, and else by RE2."""
        undecided = rejections == 0
        if self._program is None:
            starts, ends = np.full((2, len(groups), len(lines)), -1, np.int64)
        else:
            starts, ends, found, gave_up = _text.search(lines, self._program, groups)
            rejections[undecided & ~found & ~gave_up] = Reason.MALFORMED
            undecided &= gave_up | (found & _text.has(lines, b"\n", "contains"))
        rows, spans = undecided.nonzero()[0], []
        for row, line in zip(rows.tolist(), lines[rows], strict=True):
            try:
                matched = self._match(line)
                spans.append([matched[group] for group in groups])
            except Rejected as rejected:
                rejections[row] = rejected.reason
                spans.append([(-1, -1)] * len(groups))
        offsets = np.array(spans, np.int64).reshape(len(rows), len(groups), 2).T
        starts[:, rows], ends[:, rows] = np.where(offsets < 0, -1, offsets + lines.starts[rows])
        return starts, ends


def named_groups(pattern: str) -> dict[str, int]:
    groups = compile_pattern(pattern).groupindex
    return {name.decode(): groups[name] for name in sorted(groups, key=groups.get)}
