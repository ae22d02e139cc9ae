"""A stream's records in a file, which may have a layout that no Kafka record could have."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sketchd.arrays import Ints
from sketchd.records import _text
from sketchd.records.formats.settings import CsvSettings
from sketchd.records.paths import parse, special
from sketchd.records.settings import StreamSettings
from sketchd.textfile import TextError, read_json, read_lines
from streamsketch import Items

_MOST_TITLE_LINES = 10
_MOST_LINES_IN_A_ROW = 100
_DIRECTIVE = re.compile(r"#Fields: *|#fields\t")


def read_records(path: Path | str, stream: StreamSettings, paths: Iterable[str]) -> Iterator[Items]:
    """``paths`` are the fields in use."""
    if stream.csv:
        return _CsvFile(path, stream.csv).rows()
    if stream.format != "json" or stream.schema_registry:
        return read_lines(path)
    # An array that is the whole file holds the records, unless a record is meant to be a list.
    starts = [stream.each] if stream.each else stream.lineage([*paths, *stream.own_paths])[0]
    is_list = any(not special(each) and not isinstance(parse(each)[0].to, str) for each in starts)
    return read_json(path, unwrap=not is_list)


def cells_of(line: str, delimiter: str, quotes: bool = True) -> list[str]:
    """Empty if the quotes do not pair up."""
    if not quotes:
        return line.split(delimiter)
    try:
        spaces = delimiter != " "
        return next(csv.reader([line], delimiter=delimiter, strict=True, skipinitialspace=spaces))
    except csv.Error:
        return []


class _Layout(NamedTuple):
    """How a file's rows differ from the stream's."""

    delimiter: str
    places: list[int]


class _CsvFile:
    """A file's header says where its columns are, so rows are put in the stream's own layout."""

    def __init__(self, path: Path | str, settings: CsvSettings) -> None:
        self._path, self._settings = path, settings
        self._quotes = settings.has_quotes()
        columns = enumerate(settings.columns)
        self._named = {name.lower(): at for at, name in columns if name != f"column{at + 1}"}
        self._own = _Layout(settings.delimiter, [*range(len(settings.columns))])
        self._layout = self._own

    def rows(self) -> Iterator[Items]:
        for number, lines in enumerate(read_lines(self._path)):
            lines = self._rejoined(lines) if self._quotes else lines
            start = 0
            for at, layout in self._headers(lines, is_first=number == 0):
                before = lines[start:at]
                if not (number == start == 0 and self._is_title(before, layout)):
                    yield from self._in_layout(before)
                yield self._written([self._settings.columns])
                start, self._layout = at + 1, layout
            yield from self._in_layout(lines[start:])

    def _headers(self, lines: Items, is_first: bool) -> Iterator[tuple[int, _Layout]]:
        folded, rows = _text.recase(lines, upper=False)[0], np.arange(len(lines))
        for name in sorted(self._named, key=len, reverse=True):
            if name.isascii() and '"' not in name:
                rows = rows[_text.has(folded[rows], name.encode(), "contains")]
        for at in sorted({*rows.tolist(), *[0] * is_first}) if self._named else ():
            [line] = lines[at : at + 1]
            if layout := self._header(line.decode(errors="replace"), is_first and at == 0):
                yield at, layout

    def _header(self, line: str, opens_file: bool) -> _Layout | None:
        own, directive = self._settings.delimiter, _DIRECTIVE.match(line)
        for delimiter in "\t " if directive else dict.fromkeys(own + ",;\t|"):
            cells = cells_of(line[directive.end() if directive else 0 :], delimiter)
            names = [cell.strip().lower() for cell in cells]
            found = {at: names.index(name) for name, at in self._named.items() if name in names}
            layout = _Layout(
                own if directive else delimiter, [found.get(at, at) for at in self._own.places]
            )
            if len(found) == len(self._named):
                return layout
            if opens_file and len(found) > max(len(self._named) // 2, 1):
                if layout == self._own:  # some columns just have other names
                    return layout
                lacking = next(name for name in self._named if name not in names)
                raise TextError(
                    self._path, f"the header has no column {lacking}: correct csv.columns"
                )
        return None

    def _is_title(self, lines: Items, layout: _Layout) -> bool:
        """A title fills at most half of its row."""
        if len(lines) > _MOST_TITLE_LINES or len(layout.places) < 2:
            return False
        rows = (cells_of(line.decode(errors="replace"), layout.delimiter) for line in lines)
        return all(sum(map(bool, row)) * 2 <= len(layout.places) for row in rows)

    def _in_layout(self, lines: Items) -> Iterator[Items]:
        lines = lines[_text.solid(lines, (self._layout.delimiter + '"').encode())]  # empty rows
        if len(lines):
            yield lines if self._layout == self._own else self._written(map(self._reordered, lines))

    def _reordered(self, line: bytes) -> list[str]:
        delimiter, places = self._layout
        quotes = self._quotes or delimiter != self._own.delimiter
        cells = cells_of(line.decode(errors="surrogateescape"), delimiter, quotes)
        if line.startswith(b"#") and len(cells) <= max(places):
            return [line.decode(errors="surrogateescape")]
        return [cells[at] for at in places] if len(cells) > max(places) else [""]

    def _written(self, rows: Iterable[Iterable[str]]) -> Items:
        def line(row: Iterable[str]) -> str:
            if not self._quotes:
                return self._own.delimiter.join(row)
            csv.writer(out := io.StringIO(), delimiter=self._own.delimiter).writerow(row)
            return out.getvalue()

        return Items(line(row).encode(errors="surrogateescape") for row in rows)

    def _rejoined(self, lines: Items) -> Items:
        """Lines made one row again where a quoted field holds line breaks."""
        odd: Ints = _text.has_odd_quotes(lines).nonzero()[0]
        if len(odd) < 2:
            return lines
        ends, kept = lines.ends.copy(), np.ones(len(lines), np.bool_)
        for first, last in zip(odd.tolist(), odd[1:].tolist(), strict=False):
            if kept[first] and last - first < _MOST_LINES_IN_A_ROW:
                text = (
                    lines.data[lines.starts[first] : ends[last]].tobytes().decode(errors="replace")
                )
                if len(cells_of(text, self._layout.delimiter)) == len(self._own.places):
                    ends[first], kept[first + 1 : last + 1] = ends[last], False
        return Items._trusted(lines.data, lines.starts[kept], ends[kept])
