"""Fields computed from other fields."""

from __future__ import annotations

import ipaddress
from collections.abc import Callable
from functools import partial
from urllib.parse import unquote_plus

import numpy as np

from sketchd.records import _text
from sketchd.records.columns import Column, Kind
from sketchd.records.memo import Memo
from sketchd.records.patterns import compile_pattern
from sketchd.records.settings import DerivedField
from sketchd.records.values import column_of

Step = Callable[[Column], Column]


def steps_of(field: DerivedField) -> list[Step]:
    """What to apply to the source's column, in order."""
    steps: list[Step] = []
    if field.url_param is not None:
        steps += [partial(cut, "url_param", argument=field.url_param.encode()), _unquoter()]
    if field.regex is not None:
        steps.append(_extractor(field.regex))
    for name in field.transform:
        if name in ("lower", "upper"):
            steps.append(_recaser(upper=name == "upper"))
        elif name == "url_host":
            steps += [partial(cut, name), _recaser(upper=False)]
        elif name == "ip_network":
            steps.append(Memo(_network).column)
        elif name == "length":
            steps.append(_length)
        else:
            steps.append(partial(cut, name))
    if field.default is not None:
        steps.append(partial(_fill, column_of([field.default])))
    return steps


def cut(part: str, column: Column, argument: bytes = b"") -> Column:
    """A part of each value, which is missing where the value has no such part."""
    items, absent = _text.cut(column.items, part, argument)
    return Column(items, np.maximum(column.kinds, absent), column.rows)


def _recaser(upper: bool) -> Step:
    unicode = Memo(lambda value: value.decode().upper() if upper else value.decode().lower())

    def recase(column: Column) -> Column:
        items, wide = _text.recase(column.items, upper)
        return unicode.column(Column(items, column.kinds, column.rows), only=wide)

    return recase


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


def _network(value: bytes) -> str | None:
    try:
        address = ipaddress.ip_address(value.decode())
    except ValueError:
        return None
    address = getattr(address, "ipv4_mapped", None) or address
    size = 24 if address.version == 4 else 48
    host_bits = address.max_prefixlen - size
    return f"{type(address)(int(address) >> host_bits << host_bits)}/{size}"


def _length(column: Column) -> Column:
    items = _text.decimals(_text.lengths(column.items))
    np.copyto(items.starts, items.ends, where=~column.scalar)
    return Column(items, column.kinds, column.rows)


def _fill(default: Column, column: Column) -> Column:
    missing = (column.kinds == Kind.MISSING).nonzero()[0]
    if not len(missing):
        return column
    return column.replacing(missing, default.take(np.zeros_like(missing)))
