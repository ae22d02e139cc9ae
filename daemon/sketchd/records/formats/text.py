"""Formats whose record is one line of text with no nesting."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sketchd.arrays import Bytes
from sketchd.kafka.batch import RawBatch
from sketchd.records.columns import Column, Kind
from sketchd.records.formats._lines import Splitter
from sketchd.records.formats.base import Format, value_of
from sketchd.records.paths import flat_name, is_repeated
from sketchd.records.patterns import compile_pattern
from sketchd.records.rejections import Reason, Rejected
from streamsketch import Items

FIXED_FIELDS = {
    "text": ("line",),
    "combined_log": (
        "client", "user", "time", "method", "path", "protocol", "status", "bytes", "referrer",
        "agent",
    ),
}  # fmt: skip

_FAULTS = [  # in the order of the kernel's Fault
    (Reason.ACCEPTED, ""),
    (Reason.MALFORMED, "the text is not UTF-8, and may be in a legacy code page"),
    (Reason.MALFORMED, "a quote is never closed: the line may be cut short"),
    (Reason.MALFORMED, "text follows a closing quote"),
    (Reason.MALFORMED, "too many fields: check csv.columns, and that delimiters are quoted"),
    (Reason.MALFORMED, "too few fields: check csv.columns and csv.delimiter"),
    (Reason.HEADER, "the row holds the names of the columns"),
    (Reason.MALFORMED, "a header row has the columns in another order: correct csv.columns"),
    (Reason.MALFORMED, "the line is not key=value pairs"),
    (Reason.MALFORMED, 'the line is not: client - user [time] "request" status bytes ...'),
]
_REASONS = np.array([reason for reason, _ in _FAULTS], np.uint8)
_NO_MATCH = "the line does not match the stream's regex"


class TextFormat(Format):
    """logfmt, csv, combined_log or text, split by the kernel."""

    def __init__(
        self,
        paths: Sequence[str],
        syntax: str,
        columns: Sequence[str] = (),
        delimiter: str = ",",
        quotes: bool = True,
    ) -> None:
        super().__init__(paths)
        names = [name.encode() for name in FIXED_FIELDS.get(syntax, columns)]
        self._splitter = Splitter(syntax, names, ord(delimiter), quotes)

    def read(self, batch: RawBatch, row: int) -> dict[str, str | None]:
        fault, fields = self._splitter.read(value_of(batch, row))
        if fault:
            raise Rejected(*_FAULTS[fault])
        return fields

    def decode(self, batch: RawBatch, rejections: Bytes) -> dict[str, Column]:
        names = list({flat_name(path) for path in self.paths} - {None})
        wanted = [name.encode() for name in names if name is not None]
        text, starts, ends, absent, faults = self._splitter.pick(
            batch.data, batch.value_starts, batch.value_ends, rejections, wanted
        )
        if faults.any():
            rejections |= _REASONS[faults]
        columns = {
            name: Column(
                Items._trusted(text, starts[at], ends[at]), absent[at] * Kind.MISSING.value
            )
            for at, name in enumerate(names)
        }
        return _by_path(self.paths, columns, len(batch))


class RegexFormat(Format):
    """The named groups of a pattern's first match in the line."""

    def __init__(self, paths: Sequence[str], pattern: str) -> None:
        super().__init__(paths)
        self._pattern = compile_pattern(pattern)
        self._groups = named_groups(pattern)
        self._lines = TextFormat(["line"], "text")

    def read(self, batch: RawBatch, row: int) -> object:
        line = self._lines.read(batch, row)["line"] or ""
        if (match := self._pattern.search(line.encode())) is None:
            raise Rejected(Reason.MALFORMED, _NO_MATCH)
        found = {name: match[group] for name, group in self._groups.items()}
        return {name: None if text is None else text.decode() for name, text in found.items()}

    def decode(self, batch: RawBatch, rejections: Bytes) -> dict[str, Column]:
        lines = self._lines.decode(batch, rejections)["line"].items
        wanted = {flat_name(path) for path in self.paths}
        groups = {name: group for name, group in self._groups.items() if name in wanted}
        rows = np.flatnonzero(rejections == 0)
        matched: list[int] = []
        found: list[int] = []
        for row, line in zip(rows.tolist(), lines[rows], strict=True):
            if (match := self._pattern.search(line)) is None:
                rejections[row] = Reason.MALFORMED
                continue
            matched.append(row)
            for group in groups.values():
                found += match.span(group)
        spans = np.full((len(batch), len(groups), 2), -1, np.int64)
        spans[matched] = np.reshape(found, (len(matched), len(groups), 2))
        columns: dict[str | None, Column] = {}
        for at, name in enumerate(groups):
            starts, ends = (lines.starts + spans[:, at, side].clip(0) for side in (0, 1))
            kinds = np.where(spans[:, at, 0] < 0, Kind.MISSING, Kind.SCALAR).astype(np.uint8)
            columns[name] = Column(Items._trusted(lines.data, starts, ends), kinds)
        return _by_path(self.paths, columns, len(batch))


def named_groups(pattern: str) -> dict[str, int]:
    groups = compile_pattern(pattern).groupindex
    return {name.decode(): groups[name] for name in sorted(groups, key=groups.get)}


def _by_path(
    paths: Sequence[str], columns: dict[str | None, Column], rows: int
) -> dict[str, Column]:
    def missing(path: str) -> Column:
        nowhere = np.zeros(rows, np.int64)
        return Column(
            Items._trusted(np.zeros(0, np.uint8), nowhere, nowhere),
            np.full(rows, Kind.MISSING, np.uint8),
            np.arange(rows) if is_repeated(path) else None,
        )

    return {path: columns.get(flat_name(path)) or missing(path) for path in paths}
