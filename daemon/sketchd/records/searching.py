"""A pattern applied to a column: by the kernel where it can decide, and else by RE2."""

from __future__ import annotations

import numpy as np

from sketchd.arrays import Mask
from sketchd.records import _text
from sketchd.records.columns import Column
from sketchd.records.memo import Memo, memoized_test
from sketchd.records.pattern_program import compile_program
from sketchd.records.patterns import GROUP_REFERENCE, compile_pattern, span_finder
from streamsketch import Items

_MOST_GROWTH = 16
"""A replacement may make a value this many times longer, and a kilobyte more."""


class Tester:
    """Which values have a match."""

    def __init__(self, pattern: str) -> None:
        find, self._program = span_finder(pattern), compile_program(pattern)
        self._by_library = memoized_test(lambda value: find(value, 0, len(value))[0][0] >= 0)

    def __call__(self, items: Items) -> Mask:
        if self._program is None:
            return self._by_library(items)
        _, _, found, undecided = _text.search(items, self._program, [])
        if undecided.any():
            found[undecided] = self._by_library(items[undecided])
        return found


class Extractor:
    """The first group of each value's first match, or the whole match if there is no group."""

    def __init__(self, pattern: str) -> None:
        self._find, self._program = span_finder(pattern), compile_program(pattern)
        self._group = min(compile_pattern(pattern).groups, 1)
        self._memo = Memo(self.by_library)

    def by_library(self, value: bytes) -> bytes | None:
        start, end = self._find(value, 0, len(value))[self._group]
        return None if start < 0 else value[start:end]

    def __call__(self, column: Column) -> Column:
        if self._program is None:
            return self._memo.column(column)
        (starts,), (ends,), _, undecided = _text.search(column.items, self._program, [self._group])
        found = Column.of_spans(column.items.data, starts, ends)
        return _completed(found, column, undecided, self._memo)


class Replacer:
    """Each value with every match replaced."""

    def __init__(self, pattern: str, replacement: str) -> None:
        self._find, self._program = span_finder(pattern), compile_program(pattern)
        first, *rest = GROUP_REFERENCE.split(replacement)
        self._pieces: list[bytes | int] = [first.encode()]
        for reference, text in zip(rest[::2], rest[1::2], strict=True):
            self._pieces += [int(reference) if reference.isdigit() else b"\\", text.encode()]
        marked = (
            bytes([0xF8, each + 1]) if isinstance(each, int) else each for each in self._pieces
        )
        self._for_kernel = b"".join(marked)
        self._memo = Memo(self.by_library)

    def by_library(self, value: bytes) -> bytes | None:
        result, copied, at, size = bytearray(), 0, 0, len(value)
        while at <= size and (spans := self._find(value, at, size))[0][0] >= 0:
            start, end = spans[0]
            if end > start or at == 0 or start > copied:  # no empty match just after another
                result += value[copied:start]
                for piece in self._pieces:
                    result += value[slice(*spans[piece])] if isinstance(piece, int) else piece
                copied = end
            if len(result) > _MOST_GROWTH * size + 1024:
                return None
            at = end + (end == start)
            while at < size and value[at] & 0xC0 == 0x80:  # never search from inside a character
                at += 1
        return bytes(result) + value[copied:]

    def __call__(self, column: Column) -> Column:
        if self._program is None:
            return self._memo.column(column)
        items, undecided = _text.replace(column.items, self._program, self._for_kernel)
        return _completed(Column(items, column.kinds), column, undecided, self._memo)


def _completed(results: Column, column: Column, undecided: Mask, memo: Memo) -> Column:
    """The kernel's results, the library's where it gave up, and none where there is no text."""
    if undecided.any():
        results = results.replacing(
            undecided.nonzero()[0], memo.results_of(column.items[undecided])
        )
    if not column.kinds.any():
        return Column(results.items, results.kinds, column.rows)
    results = results.without(~column.scalar)
    return Column(results.items, np.maximum(results.kinds, column.kinds), column.rows)
