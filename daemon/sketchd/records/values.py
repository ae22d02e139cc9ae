"""Columns from Python objects: the definition of what a path finds and of a value's text."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from datetime import date, time
from decimal import Decimal
from itertools import chain, islice

import numpy as np

from sketchd.records.columns import Column, Kind
from sketchd.records.paths import Route, child, is_repeated, legs
from streamsketch import Items

LARGEST_EXPANDED_EXPONENT = 32
"""Past this, a number keeps its exponent, so that ``1e999999`` cannot grow to a megabyte."""


def number_text(literal: str) -> str:
    """A decimal number, exactly, with no exponent and no needless zeros."""
    mantissa, _, exponent = literal.lower().partition("e")
    if exponent:
        size = exponent.lstrip("+-0")
        if len(size) > 2 or int(size or 0) > LARGEST_EXPANDED_EXPONENT:
            return literal
        mantissa = format(Decimal(literal), "f")
    if "." in mantissa:
        mantissa = mantissa.rstrip("0").removesuffix(".")
    return "0" if mantissa == "-0" else mantissa


def text_of(value: object) -> str:
    """A scalar's text, which is its identity."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float | Decimal):
        return number_text(str(value)) if math.isfinite(value) else str(value)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return value.isoformat() if isinstance(value, date | time) else str(value)


def column_of(values: Sequence[object]) -> Column:
    """One value for each row. None is missing; dicts and lists are composite."""
    kinds = bytearray(len(values))
    texts = [b""] * len(values)
    for row, value in enumerate(values):
        if value is None:
            kinds[row] = Kind.MISSING
        elif isinstance(value, dict | list):
            kinds[row] = Kind.COMPOSITE
        else:
            texts[row] = text_of(value).encode(errors="backslashreplace")
    return Column(Items(texts), np.frombuffer(kinds, np.uint8))


def pick(records: Sequence[object], path: str) -> Column:
    """The column of ``path`` in records made of dicts, lists and scalars."""
    found = [_find(record, legs(path)) for record in records]
    column = column_of(list(chain.from_iterable(found)))
    if is_repeated(path):
        column.rows = np.repeat(np.arange(len(found)), [len(values) for values in found])
    return column


def _find(value: object, remaining: tuple[tuple[Route, ...], ...]) -> list[object]:
    found = None
    for route in remaining[0]:
        if (found := _follow(value, route)) is not None:
            break
    if len(remaining) == 1:
        return [found]
    if not isinstance(found, list) or not found:
        return [None]
    return [inner for element in found for inner in _find(element, remaining[1:])]


def _follow(value: object, route: Route) -> object:
    for step in route:
        if isinstance(step, str):
            value = value.get(step) if isinstance(value, dict) else None
        else:
            value = value[step] if isinstance(value, list) and step < len(value) else None
    return value


def leaves(value: object, path: str = "") -> Iterator[tuple[str, object]]:
    """The path and value of each scalar in a record, and in its lists' first few elements."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from leaves(inner, child(path, str(key)))
    elif isinstance(value, list):
        for element in islice(value, 4):
            yield from leaves(element, f"{path}[*]")
    else:
        yield path, value
