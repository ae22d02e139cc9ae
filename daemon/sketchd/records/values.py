"""Columns from Python objects: the definition of what a path finds and of a value's text."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Sequence
from datetime import date, time
from decimal import Decimal
from itertools import chain, islice

import numpy as np

from sketchd.records.columns import Column, Kind
from sketchd.records.documents import NumberText, holds_json, inside, number_text
from sketchd.records.paths import (
    Match,
    Probe,
    Steps,
    child,
    doors,
    is_repeated,
    parse,
    routes,
    split_at_fork,
)
from streamsketch import Items

_DEEPEST = 100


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


def constant(value: object, count: int) -> Column:
    return column_of([value]).take(np.zeros(count, np.int64))


def pick(records: Sequence[object], path: str, max_depth: int = _DEEPEST) -> Column:
    """The column of ``path`` in records made of dicts, lists and scalars."""
    steps = parse(path)
    found = [find(record, steps, max_depth) for record in records]
    column = column_of([value for _, value in chain.from_iterable(found)])
    if is_repeated(path):
        column.rows = np.repeat(np.arange(len(found)), [len(values) for values in found])
        column.levels = np.array([level for level, _ in chain.from_iterable(found)], np.uint8)
    return column


def find(
    value: object, steps: Steps, max_depth: int = _DEEPEST, in_list: bool = False
) -> list[tuple[int, object]]:
    """What the steps lead to, with the level of each as ``Column.levels`` has it. Never empty."""
    if value is None:
        return [(0, None)]
    leg, rest = split_at_fork(steps)
    found = _follow(value, leg)
    for size in doors(steps, in_list):
        if (found is None or size == len(leg)) and holds_json(text := _follow(value, leg[:size])):
            return find(inside(text, max_depth), steps[size:], max_depth)
    if not rest:
        return [(0, found)]
    if (fork := rest[0].to) == Probe.TYPE:
        return [(0, _type_of(found))]
    elements = found if isinstance(found, list) else []
    if isinstance(fork, Match):
        keys = ((find(each, parse(fork.key), max_depth, True)[0][1], each) for each in elements)
        chosen = (
            each for key, each in keys if _type_of(key) in ('"', "0") and text_of(key) == fork.value
        )
        elements = [*islice(chosen, 1)]
        return find(elements[0] if elements else None, rest[1:], max_depth, True)
    return [
        (level + 1 if level else min(at, 1), inner)
        for at, element in enumerate(elements or [None])
        for level, inner in find(element, rest[1:], max_depth, True)
    ]


def _type_of(value: object) -> str | None:
    if isinstance(value, dict | list):
        return "{" if isinstance(value, dict) else "["
    is_string = isinstance(value, str) and not isinstance(value, NumberText)
    return None if value is None else '"' if is_string else "0"


def _follow(start: object, leg: Steps) -> object:
    for route in routes(leg):
        value = start
        for step in route:
            if isinstance(step, str):
                value = value.get(step) if isinstance(value, dict) else None
            else:
                value = value[step] if isinstance(value, list) and step < len(value) else None
        if value is not None:
            return value
    return None


def _name_key(elements: list[object]) -> str | None:
    """The key that names each element, in a list such as ``[{"key": "a", "value": 1}]``."""
    for key in ("key", "name", "Key", "Name"):
        pairs = (
            isinstance(each, dict) and len(each) == 2 and isinstance(each.get(key), str)
            for each in elements
        )
        if elements and all(pairs) and any("value" in name.lower() for name in elements[0]):  # type: ignore[attr-defined]
            return key
    return None


def leaves(value: object, path: str = "") -> Iterator[tuple[str, object]]:
    """The path and value of each scalar in a record, and in its lists' first few elements."""
    if path and holds_json(value) and len(path) < 200:
        value = inside(value, 20) or value
    if isinstance(value, list) and (name := _name_key(value)):
        for element in value:
            label = (
                element[name]
                if re.fullmatch(r"[\w.:/-]+", element[name])
                else json.dumps(element[name])
            )
            rest = {key: inner for key, inner in element.items() if key != name}
            yield from leaves(rest, f"{path}[{name}={label}]")
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield from leaves(inner, child(path, str(key)))
    elif isinstance(value, list):
        for element in islice(value, 4):
            yield from leaves(element, f"{path}[*]")
    else:
        yield path, value
