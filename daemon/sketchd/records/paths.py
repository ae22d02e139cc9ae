"""Field paths: ``user.id``, ``ll[0]``, ``tags[*]``, ``tags[key=env]``, ``["a.org"]``, ``$key``."""

from __future__ import annotations

import json
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache
from itertools import combinations, pairwise
from typing import Annotated, NamedTuple

from pydantic import AfterValidator

from sketchd.settings import nearest

MAX_STEPS = 24
KAFKA_FIELDS = ("$key", "$topic", "$partition", "$offset", "$timestamp", "$headers")
DEBEZIUM_FIELDS = ("$op", "$before", "$after", "$source", "$ts_ms")
TYPE_OF = "[?]"
"""Ends one of the daemon's own paths, to give ``"``, ``[``, ``{``, or ``0`` for other scalars."""

_NAME = r'[^.\[\]"]+'
_STEP = re.compile(
    rf"""(?:\A|(?!\A)\.)(?P<name>{_NAME})"""
    r"""|\[(?:(?P<index>[0-9]{1,9})|(?P<each>\*)|(?P<quoted>"(?:[^"\\]|\\.)*")|'(?P<raw>[^']*)'"""
    r"""|(?P<type>\?)|(?P<key>[^][="'?]+)=(?P<value>"(?:[^"\\]|\\.)*"|'[^']*'|[^]["'=]*))\]"""
)
_FREELY_JOINED_DOTS = 6

Route = tuple[str | int, ...]
"""Exact keys and indexes, from a value down to one inside it."""


@dataclass(frozen=True)
class Match:
    """``[key=value]``: a list's first element whose field ``key`` has that text."""

    key: str
    value: str


class Probe(Enum):
    TYPE = TYPE_OF


class Step(NamedTuple):
    to: str | int | Match | Probe | None
    """A key or an index; or a fork, where one scan ends, which is None for ``[*]``."""
    bare: bool = False
    """An unquoted key, which may be part of a flat key with dots in it."""


Steps = tuple[Step, ...]
EVERY = Step(None)


@lru_cache(maxsize=4096)
def parse(path: str) -> Steps:
    """The steps of a path. Raises ValueError, with the fix, if it is not one."""
    steps: list[Step] = []
    at = 0
    while at < len(path) or not steps:
        found = _STEP.match(path, at)
        if found is None:
            raise ValueError(
                f"{path!r} is not a field path (at character {at + 1}): write it as in "
                'user.id, ll[0], tags[*], tags[key=env].value or hosts["example.org"].hits'
            )
        steps.append(_step(found))
        at = found.end()
    return tuple(steps)


def _step(found: re.Match[str]) -> Step:
    if found["index"]:
        return Step(int(found["index"]))
    if found["each"]:
        return EVERY
    if found["type"]:
        return Step(Probe.TYPE)
    if found["key"]:
        key, value = found["key"].strip(), found["value"].strip()
        quoted = value.startswith(('"', "'"))
        parse(key)
        return Step(
            Match(key, str(parse(f"[{value}]")[0].to) if quoted else value.encode().decode())
        )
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


def name_splits(path: str) -> list[tuple[str, Steps]]:
    """Each flat name that a path starts with, shortest first, and the steps that are left."""
    steps, splits = parse(path), []
    for size in doors(steps, in_list=False):
        if all(isinstance(step.to, str) for step in steps[:size]):
            splits.append((".".join(str(step.to) for step in steps[:size]), steps[size:]))
    return splits


def is_repeated(path: str) -> bool:
    """Whether the path has ``[*]``, and so any number of values in a record."""
    return EVERY in parse(path)


@lru_cache(maxsize=4096)
def lists_of(path: str) -> tuple[Steps, ...]:
    """The way to each list that the path has ``[*]`` for, from the outermost."""
    steps = parse(path)
    return tuple(steps[:at] for at, step in enumerate(steps) if step == EVERY)


def are_nested(paths_lists: Iterable[tuple[Hashable, ...]]) -> bool:
    """Whether, of any two paths, the lists of one are the same as the other's or hold them."""
    ordered = sorted(paths_lists, key=len)
    return all(inner[: len(outer)] == outer for outer, inner in pairwise(ordered))


def inside(outer: str, path: str) -> str:
    """The path that goes on from ``outer``."""
    return outer + path if not outer or not path or path.startswith("[") else f"{outer}.{path}"


def child(path: str, key: str) -> str:
    """The path of ``key`` inside ``path``, which is empty for the record itself."""
    plain = re.fullmatch(_NAME, key) and key.isprintable() and key == key.strip()
    if plain and (path or not key.startswith("$")):
        return f"{path}.{key}" if path else key
    return f"{path}[{json.dumps(key, ensure_ascii=False)}]"


def split_at_fork(steps: Steps) -> tuple[Steps, Steps]:
    """The keys and indexes before the first ``[*]`` or selection, and the steps from there on."""
    for at, step in enumerate(steps):
        if not isinstance(step.to, str | int):
            return steps[:at], steps[at:]
    return steps, ()


def doors(steps: Steps, in_list: bool) -> range:
    """After how many steps, before its first fork, a path may go on into a string that is JSON.

    A list's element may be such a string itself, and so may what the path takes for a list.
    """
    leg, rest = split_at_fork(steps)
    return range(0 if in_list else 1, len(leg) + bool(rest and rest[0].to != Probe.TYPE))


@lru_cache(maxsize=4096)
def legs(path: str) -> tuple[tuple[Route, ...], ...]:
    """The routes of every stretch between a path's forks, and of the keys that it selects by."""
    leg, rest = split_at_fork(parse(path))
    found = [routes(leg)]
    while rest:
        if isinstance(fork := rest[0].to, Match):
            found += legs(fork.key)
        leg, rest = split_at_fork(rest[1:])
        found.append(routes(leg))
    return tuple(found)


@lru_cache(maxsize=4096)
def routes(steps: Steps) -> tuple[Route, ...]:
    """What keys and indexes may mean.

    ``a.b`` means ``("a", "b")`` or else ``("a.b",)``: the first to find a value wins.
    """
    dots = [at for at in range(1, len(steps)) if steps[at - 1].bare and steps[at].bare]
    sizes = range(1, len(dots) + 1)
    if len(dots) <= _FREELY_JOINED_DOTS:
        joins = [chosen for size in sizes for chosen in combinations(dots, size)]
    else:  # every combination would be too many, so allow one flat key in the path
        joins = [tuple(dots[at : at + n]) for n in sizes for at in range(len(dots) - n + 1)]
    found = []
    for joined in [(), *joins]:
        route: list[str | int] = []
        for at, (to, _) in enumerate(steps):
            assert isinstance(to, str | int)
            route.append(f"{route.pop()}.{to}" if at in joined else to)
        found.append(tuple(route))
    return tuple(found)


def check_path(path: str) -> str:
    if path != path.strip():
        raise ValueError(f'{path!r} starts or ends with a space: if the key does, write ["key "]')
    if len(steps := parse(path)) > MAX_STEPS:
        raise ValueError(f"a field path has at most {MAX_STEPS} steps")
    if Step(Probe.TYPE) in steps:
        raise ValueError(f"{path!r} is not a field path: to select, write tags[key=env].value")
    if (parts := special(path)) is None:
        return path
    name, rest = parts
    if name not in (known := (*KAFKA_FIELDS, *DEBEZIUM_FIELDS, "$root")):
        near = nearest(name, known)
        hint = f"did you mean {near}?" if near else f"use one of {', '.join(KAFKA_FIELDS)}."
        raise ValueError(f'{name} is unknown: {hint} For a key in the record, write ["{name}"]')
    if name == "$headers" and not (rest and flat_name(rest) is not None):
        raise ValueError("$headers needs the header's name, as in $headers.tenant")
    if name == "$root" and (not rest or rest.startswith("$")):
        raise ValueError("$root needs a field of the record, as in $root.tenant")
    if rest and name not in ("$root", "$headers", "$key", "$before", "$after", "$source"):
        raise ValueError(f"{name} has no fields inside it")
    return path


FieldPath = Annotated[str, AfterValidator(check_path)]
