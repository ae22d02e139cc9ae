"""Kafka Connect's decimals, which its JSON has as base64, with the scale in the schema beside."""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from sketchd.arrays import Mask
from sketchd.records import _text
from sketchd.records.columns import Column, Kind
from sketchd.records.documents import number_text
from sketchd.records.memo import Memo
from sketchd.records.paths import TYPE_OF, inside, parse

_DECIMAL = b"org.apache.kafka.connect.data.Decimal"
_LONGEST = 512
"""Of a scale and its digits in base64. Databases allow about a thousand decimal digits."""


class _Described(NamedTuple):
    """The paths that say whether a field is a decimal."""

    name: str
    scale: str
    type: str


@lru_cache(maxsize=4096)
def _described(payload: str, path: str) -> _Described | None:
    schema = '["schema"]'
    for step in parse(path):
        if isinstance(step.to, str):
            schema += f".fields[field={json.dumps(step.to)}]"
        elif step.to is None or isinstance(step.to, int):
            schema += '["items"]'
        else:
            return None
    scale = f'{schema}["parameters"]["scale"]'
    return _Described(f'{schema}["name"]', scale, inside(payload, path) + TYPE_OF)


class Decimals:
    def __init__(self) -> None:
        self._memo = Memo(_number)

    @staticmethod
    def schema_paths(payload: str, path: str) -> tuple[str, ...]:
        return _described(payload, path) or ()

    def by_schema(self, decoded: Mapping[str, Column], payload: str, path: str) -> Column:
        """A field of the payload, as a number wherever the record's schema calls it a decimal."""
        column = decoded[inside(payload, path)]
        if (paths := _described(payload, path)) is None or not decoded[paths.name].scalar.any():
            return column
        # With decimal.format=NUMERIC, the schema is the same but the value is a plain number.
        encoded = _text.has(decoded[paths.type].items, b'"', "whole")
        encoded &= column.spread(_text.has(decoded[paths.name].items, _DECIMAL, "whole"))
        scales = decoded[paths.scale]
        scales = scales if column.rows is None else scales.take(column.rows)
        return self._decoded(column, encoded, scales, column)

    @staticmethod
    def own_scale_paths(path: str) -> tuple[str, str]:
        return f'{path}["scale"]', f'{path}["value"]'

    def by_own_scale(self, columns: Mapping[str, Column], path: str) -> Column:
        """Debezium writes a number whose column has no fixed scale as ``{scale, value}``."""
        column = columns[path]
        if not (composite := column.kinds == Kind.COMPOSITE).any():
            return column
        scales, digits = (columns[each] for each in self.own_scale_paths(path))
        if not len(scales.kinds) == len(digits.kinds) == len(composite):
            return column
        return self._decoded(column, composite & scales.scalar & digits.scalar, scales, digits)

    def _decoded(self, column: Column, chosen: Mask, scales: Column, digits: Column) -> Column:
        if not len(at := (chosen & (scales.lengths + digits.lengths < _LONGEST)).nonzero()[0]):
            return column
        both = _text.fill_in([b"", b" ", b""], [scales.items[at], digits.items[at]])
        return column.replacing(at, self._memo.results_of(both))


def _number(scale_and_digits: bytes) -> str | None:
    try:
        scale, digits = scale_and_digits.split(b" ")
        whole = int.from_bytes(base64.b64decode(digits, validate=True), signed=True)
        return number_text(f"{whole}e{-int(scale)}")
    except ValueError:
        return None
