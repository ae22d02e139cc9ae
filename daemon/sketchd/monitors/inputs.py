"""What a monitor asks of each record."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from sketchd.arrays import Mask
from sketchd.records.columns import Column
from sketchd.records.conditions import KeyFilter
from sketchd.records.records import Records
from sketchd.records.where import Where

Filters = Mapping[str, KeyFilter]


class OperandValues(NamedTuple):
    column: Column
    values: Any
    """Items or an array, with an entry for each value of the column."""
    faults: tuple[tuple[str, Mask], ...] = ()
    """Reasons to skip a value, besides its being missing or not a scalar."""


class Operand(Protocol):
    @property
    def paths(self) -> tuple[str, ...]: ...

    def read(self, records: Records, filters: Filters) -> OperandValues: ...


@dataclass(frozen=True)
class Key:
    """A field's text, or a compound key, as Items."""

    paths: tuple[str, ...]

    def read(self, records: Records, filters: Filters) -> OperandValues:
        column = records.key(self.paths)
        _ = column.items.hashes  # before any selection, so that all monitors share them
        return OperandValues(column, column.items)


@dataclass(frozen=True)
class Number:
    """A finite number within limits, as Floats."""

    path: str
    minimum: float = -math.inf
    maximum: float = math.inf

    @property
    def paths(self) -> tuple[str, ...]:
        return (self.path,)

    def read(self, records: Records, filters: Filters) -> OperandValues:
        values = records.numbers(self.path)
        outside = (values < self.minimum) | (values > self.maximum)
        faults = (("not_a_number", np.isnan(values)), ("out_of_range", outside))
        return OperandValues(records.column(self.path), values, faults)


def weight(path: str | None) -> tuple[Number, ...]:
    """An optional weight. The limit keeps any sum of weights finite."""
    return () if path is None else (Number(path, 0, 2.0**63),)


@dataclass(frozen=True)
class InFilter:
    """Whether a field is in a bloom monitor's filter, as a Mask."""

    path: str
    filter: str

    @property
    def paths(self) -> tuple[str, ...]:
        return (self.path,)

    def read(self, records: Records, filters: Filters) -> OperandValues:
        return OperandValues(
            records.column(self.path), records.member(self.path, filters[self.filter])
        )


class Input(NamedTuple):
    """A stream that a monitor reads. A record that lacks an operand is skipped and counted."""

    stream: str
    where: Where
    operands: tuple[Operand, ...] = ()
    optional: tuple[str, ...] = ()
    """Further fields to decode, which the monitor takes from ``feed.records`` itself."""

    def identity(self) -> list[Any]:
        return [self.stream, self.where.identity(), [operand.paths for operand in self.operands]]

    @property
    def paths(self) -> set[str]:
        needed = {path for operand in self.operands for path in operand.paths}
        return needed | set(self.optional) | self.where.fields
