"""What a transform provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from sketchd.records.columns import Column
from sketchd.records.memo import Memo


class Transform(ABC):
    """Changes each value of a column. Every derived field that names it has an instance."""

    NAME: ClassVar[str]

    @abstractmethod
    def __call__(self, column: Column) -> Column:
        """A result for each value. Never raises, and leaves what is not a scalar as it is."""


class TextTransform(Transform):
    """A transform in plain Python, which runs once for each different value."""

    def __init__(self) -> None:
        self._memo = Memo(lambda value: self.of_text(value.decode()))

    @abstractmethod
    def of_text(self, text: str) -> str | None:
        """The result for one value, or None to leave the field missing. Must not raise."""

    def __call__(self, column: Column) -> Column:
        return self._memo.column(column)
