"""Fields computed from other fields."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from urllib.parse import unquote_plus

import numpy as np

from sketchd.kafka.batch import RawBatch
from sketchd.records import _text
from sketchd.records.columns import Column, Kind
from sketchd.records.derived_settings import (
    GROUP_REFERENCE,
    DerivedField,
    Replacement,
    template_parts,
)
from sketchd.records.memo import Memo
from sketchd.records.pairing import Lined, lined_up
from sketchd.records.patterns import span_finder
from sketchd.records.transforms import catalogue
from sketchd.records.values import column_of, constant

Step = Callable[[Column], Column]

_MOST_GROWTH = 16
"""A replacement may make a value this many times longer, and a kilobyte more."""


class Derivation:
    """One derived field, ready to compute."""

    def __init__(self, field: DerivedField) -> None:
        self.sources = field.sources
        self._combine: Callable[[Lined], Column] = _first_present
        if field.template:
            self._combine = partial(_fill_in, template_parts(field.template)[1])
        elif field.product:
            self._combine = partial(
                _multiply, [each for each in field.product if not isinstance(each, str)]
            )
        self._steps = _steps_of(field)

    def __call__(self, sources: Sequence[Column], batch: RawBatch) -> Column:
        column = start = self._combine(lined_up(sources, batch))
        for step in self._steps:
            column = step(column)
        return replace(start, items=column.items, kinds=column.kinds)


def _steps_of(field: DerivedField) -> list[Step]:
    steps: list[Step] = []
    if field.url_param is not None:
        steps.append(partial(Column.cut, part="url_param", argument=field.url_param.encode()))
        steps.append(_unquoter())
    if field.regex is not None:
        steps.append(_extractor(field.regex))
    if field.replace is not None:
        steps.append(_replacer(field.replace))
    if field.split is not None and field.take is not None:
        take = Column.rewrite if field.take == "sum" else Column.cut
        steps.append(partial(take, part=field.take, argument=field.split.encode()))
    steps += [catalogue.BY_NAME[name]() for name in field.transform]
    if field.default is not None:
        steps.append(partial(_fill, column_of([field.default])))
    return steps


def _first_present(lined: Lined) -> Column:
    column, *others = lined.parts
    for other in others:
        if len(missing := (column.kinds == Kind.MISSING).nonzero()[0]):
            column = column.replacing(missing, other.take(missing))
    return replace(lined.like, items=column.items, kinds=column.kinds)


def _fill_in(texts: Sequence[str], lined: Lined) -> Column:
    parts = [part.items for part in lined.parts]
    return lined.result(_text.fill_in([text.encode() for text in texts], parts), lined.kinds)


def _multiply(numbers: Sequence[float], lined: Lined) -> Column:
    kinds = lined.kinds
    factors = [*lined.parts, *(constant(number, len(kinds)) for number in numbers)]
    items, absent = _text.product([factor.items for factor in factors])
    return lined.result(items, np.maximum(kinds, absent))


def _unquoter() -> Step:
    decoded = Memo(lambda value: unquote_plus(value.decode(), errors="backslashreplace"))

    def unquote(column: Column) -> Column:
        percent, plus = (_text.has(column.items, mark, "contains") for mark in (b"%", b"+"))
        return decoded.column(column, only=percent | plus)

    return unquote


def _extractor(regex: str) -> Step:
    find = span_finder(regex)

    def extract(value: bytes) -> bytes | None:
        spans = find(value, 0, len(value))
        start, end = spans[len(spans) > 1]
        return None if start < 0 else value[start:end]

    return Memo(extract).column


def _replacer(replacement: Replacement) -> Step:
    find = span_finder(replacement.pattern)
    first, *rest = GROUP_REFERENCE.split(replacement.with_)
    pieces: list[bytes | int] = [first.encode()]
    for reference, text in zip(rest[::2], rest[1::2], strict=True):
        pieces += [int(reference) if reference.isdigit() else b"\\", text.encode()]

    def substitute(value: bytes) -> bytes | None:
        result, copied, at, size = bytearray(), 0, 0, len(value)
        while at <= size and (spans := find(value, at, size))[0][0] >= 0:
            start, end = spans[0]
            if end > start or at == 0 or start > copied:  # no empty match just after another
                result += value[copied:start]
                for piece in pieces:
                    result += value[slice(*spans[piece])] if isinstance(piece, int) else piece
                copied = end
            if len(result) > _MOST_GROWTH * size + 1024:
                return None
            at = end + (end == start)
            while at < size and value[at] & 0xC0 == 0x80:  # never search from inside a character
                at += 1
            if at == size and end > start:
                break
        return bytes(result) + value[copied:]

    return Memo(substitute).column


def _fill(default: Column, column: Column) -> Column:
    missing = (column.kinds == Kind.MISSING).nonzero()[0]
    if not len(missing):
        return column
    return column.replacing(missing, default.take(np.zeros_like(missing)))
