"""Field paths: ``user.id``, ``ll[0]``, ``tags[*]``, ``hosts["example.org"]``, ``$key``."""

from __future__ import annotations

import json
import re
from functools import lru_cache
from itertools import combinations
from typing import Annotated, NamedTuple

from pydantic import AfterValidator

from sketchd.settings import nearest

MAX_STEPS = 24
KAFKA_FIELDS = ("$key", "$topic", "$partition", "$offset", "$timestamp", "$headers")
DEBEZIUM_FIELDS = ("$op", "$before", "$after", "$source", "$ts_ms")

_NAME = r'[^.\[\]"]+'
_STEP = re.compile(
    rf"""(?:\A|(?!\A)\.)(?P<name>{_NAME})"""
    r"""|\[(?:(?P<index>[0-9]{1,9})|(?P<each>\*)|(?P<quoted>"(?:[^"\\]|\\.)*")|'(?P<raw>[^']*)')\]"""
)
_FREELY_JOINED_DOTS = 6

Route = tuple[str | int, ...]
"""Exact keys and indexes, from a value down to one inside it."""


class Step(NamedTuple):
    to: str | int | None
    """A key, an index, or None for ``[*]``."""
    bare: bool = False
    """An unquoted key, which may be part of a flat key with dots in it."""


@lru_cache(maxsize=4096)
def parse(path: str) -> tuple[Step, ...]:
    """The steps of a path. Raises ValueError, with the fix, if it is not one."""
    steps: list[Step] = []
    at = 0
    while at < len(path) or not steps:
        found = _STEP.match(path, at)
        if found is None:
            raise ValueError(
                f"{path!r} is not a field path (at character {at + 1}): write it as in "
                'user.id, ll[0], tags[*] or hosts["example.org"].hits'
            )
        steps.append(_step(found))
        at = found.end()
    if len(steps) > MAX_STEPS:
        raise ValueError(f"a field path has at most {MAX_STEPS} steps")
    return tuple(steps)


def _step(found: re.Match[str]) -> Step:
    if found["index"]:
        return Step(int(found["index"]))
    if found["each"]:
        return Step(None)
    try:
        key = json.loads(found["quoted"]) if found["quoted"] else found["name"] or found["raw"]
        key.encode()
    except ValueError:
        raise ValueError(f"{found[0]!r} is not a valid key: escape it as JSON does") from None
    return Step(key, bare=bool(found["name"]))


def special(path: str) -> tuple[str, str] | None:
    """Split ``$key.id`` into ``$key`` and ``id``. None if the path is into the record's value."""
    if not path.startswith("$"):
        return None
    name = str(parse(path)[0].to)
    return name, path[len(name) :].removeprefix(".")


def flat_name(path: str) -> str | None:
    """The name that a path means in a record with no nesting. None if it has an index."""
    keys = [step.to for step in parse(path) if isinstance(step.to, str)]
    return ".".join(keys) if len(keys) == len(parse(path)) else None


def is_repeated(path: str) -> bool:
    """Whether the path has ``[*]``, and so any number of values in a record."""
    return Step(None) in parse(path)


def child(path: str, key: str) -> str:
    """The path of ``key`` inside ``path``, which is empty for the record itself."""
    plain = re.fullmatch(_NAME, key) and key.isprintable() and key == key.strip()
    if plain and (path or not key.startswith("$")):
        return f"{path}.{key}" if path else key
    return f"{path}[{json.dumps(key, ensure_ascii=False)}]"


@lru_cache(maxsize=4096)
def legs(path: str) -> tuple[tuple[Route, ...], ...]:
    """The stretches between a path's ``[*]``, each as the routes that it may mean.

    ``a.b`` means ``("a", "b")`` or else ``("a.b",)``: the first to find a value wins.
    """
    stretches: list[list[Step]] = [[]]
    for step in parse(path):
        if step.to is None:
            stretches.append([])
        else:
            stretches[-1].append(step)
    return tuple(_routes(stretch) for stretch in stretches)


def _routes(steps: list[Step]) -> tuple[Route, ...]:
    dots = [at for at in range(1, len(steps)) if steps[at - 1].bare and steps[at].bare]
    sizes = range(1, len(dots) + 1)
    if len(dots) <= _FREELY_JOINED_DOTS:
        joins = [chosen for size in sizes for chosen in combinations(dots, size)]
    else:  # every combination would be too many, so allow one flat key in the path
        joins = [tuple(dots[at : at + n]) for n in sizes for at in range(len(dots) - n + 1)]
    routes = []
    for joined in [(), *joins]:
        route: list[str | int] = []
        for at, (to, _) in enumerate(steps):
            assert to is not None
            route.append(f"{route.pop()}.{to}" if at in joined else to)
        routes.append(tuple(route))
    return tuple(routes)


def _check(path: str) -> str:
    if path != path.strip():
        raise ValueError(f'{path!r} starts or ends with a space: if the key does, write ["key "]')
    parse(path)
    if (parts := special(path)) is None:
        return path
    name, rest = parts
    if name not in KAFKA_FIELDS + DEBEZIUM_FIELDS:
        near = nearest(name, KAFKA_FIELDS + DEBEZIUM_FIELDS)
        hint = f"did you mean {near}?" if near else f"use one of {', '.join(KAFKA_FIELDS)}."
        raise ValueError(f'{name} is unknown: {hint} For a key in the record, write ["{name}"]')
    if name == "$headers" and not (rest and flat_name(rest) is not None):
        raise ValueError("$headers needs the header's name, as in $headers.tenant")
    if rest and name not in ("$headers", "$key", "$before", "$after", "$source"):
        raise ValueError(f"{name} has no fields inside it")
    return path


FieldPath = Annotated[str, AfterValidator(_check)]
