"""Fields computed from other fields."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from urllib.parse import unquote_plus

import numpy as np

from sketchd.records import _text
from sketchd.records.columns import Column, Kind
from sketchd.records.memo import Memo
from sketchd.records.patterns import compile_pattern
from sketchd.records.settings import DerivedField
from sketchd.records.transforms import catalogue as transforms
from sketchd.records.values import column_of

Step = Callable[[Column], Column]


def steps_of(field: DerivedField) -> list[Step]:
    """What to apply to the source's column, in order."""
    steps: list[Step] = []
    if field.url_param is not None:
        steps += [
            partial(Column.cut, part="url_param", argument=field.url_param.encode()),
            _unquoter(),
        ]
    if field.regex is not None:
        steps.append(_extractor(field.regex))
    steps += [transforms.BY_NAME[name]() for name in field.transform]
    if field.default is not None:
        steps.append(partial(_fill, column_of([field.default])))
    return steps


def _unquoter() -> Step:
    decoded = Memo(lambda value: unquote_plus(value.decode(), errors="backslashreplace"))

    def unquote(column: Column) -> Column:
        percent, plus = (_text.has(column.items, mark, "contains") for mark in (b"%", b"+"))
        return decoded.column(column, only=percent | plus)

    return unquote


def _extractor(regex: str) -> Step:
    pattern = compile_pattern(regex)
    group = min(pattern.groups, 1)
    return Memo(lambda value: (found := pattern.search(value)) and found[group]).column


def _fill(default: Column, column: Column) -> Column:
    missing = (column.kinds == Kind.MISSING).nonzero()[0]
    if not len(missing):
        return column
    return column.replacing(missing, default.take(np.zeros_like(missing)))
