"""Transforms of any text."""

import numpy as np

from sketchd.records import _text
from sketchd.records.columns import Column
from sketchd.records.transforms.base import TextTransform, Transform


class Lower(TextTransform):
    NAME = "lower"

    def of_text(self, text: str) -> str:
        return text.lower()

    def __call__(self, column: Column) -> Column:
        """The kernel does ASCII, and Python the rest."""
        items, wide = _text.recase(column.items, isinstance(self, Upper))
        return self._memo.column(Column(items, column.kinds, column.rows), only=wide)


class Upper(Lower):
    NAME = "upper"

    def of_text(self, text: str) -> str:
        return text.upper()


class Trim(Transform):
    NAME = "trim"

    def __call__(self, column: Column) -> Column:
        return column.cut("trim")


class Duration(Transform):
    NAME = "duration"

    def __call__(self, column: Column) -> Column:
        return column.rewrite("duration")


class Length(Transform):
    NAME = "length"

    def __call__(self, column: Column) -> Column:
        items = _text.decimals(_text.lengths(column.items))
        np.copyto(items.starts, items.ends, where=~column.scalar)
        return Column(items, column.kinds, column.rows)
