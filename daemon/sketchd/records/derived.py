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
    DerivedField,
    template_parts,
)
from sketchd.records.memo import Memo
from sketchd.records.pairing import Lined, lined_up
from sketchd.records.searching import Extractor, Replacer
from sketchd.records.transforms import catalogue
from sketchd.records.values import column_of, constant

Step = Callable[[Column], Column]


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
        steps.append(Extractor(field.regex))
    if field.replace is not None:
        steps.append(Replacer(field.replace.pattern, field.replace.with_))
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


def _fill(default: Column, column: Column) -> Column:
    missing = (column.kinds == Kind.MISSING).nonzero()[0]
    if not len(missing):
        return column
    return column.replacing(missing, default.take(np.zeros_like(missing)))
