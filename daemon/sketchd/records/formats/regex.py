"""Lines of text, read by the named groups of a pattern."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sketchd.arrays import Bytes
from sketchd.kafka.batch import RawBatch
from sketchd.records.columns import Column, Kind
from sketchd.records.formats.base import Format
from sketchd.records.formats.text import PlainText, by_path
from sketchd.records.paths import flat_name
from sketchd.records.patterns import compile_pattern
from sketchd.records.rejections import Reason, Rejected
from streamsketch import Items

if TYPE_CHECKING:
    from sketchd.records.formats.settings import FormatSettings

_NO_MATCH = "the line does not match the stream's regex"


class RegexFormat(Format):
    """The named groups of a pattern's first match in the line."""

    NAME = "regex"

    def __init__(self, paths: Sequence[str], pattern: str) -> None:
        super().__init__(paths)
        self._pattern = compile_pattern(pattern)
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
        return by_path(self.paths, columns, len(batch))


def named_groups(pattern: str) -> dict[str, int]:
    groups = compile_pattern(pattern).groupindex
    return {name.decode(): groups[name] for name in sorted(groups, key=groups.get)}
