"""What each field of a sample holds, and which one is the time."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter, ValidationError

from sketchd.records import _text
from sketchd.records.paths import FieldPath, is_repeated
from sketchd.records.values import leaves, text_of
from sketchd.settings import DAY, MINUTE
from streamsketch import Items

_MOST_IN_A_RECORD = 500
_MOST_FIELDS = 60
_NEARLY_ALL = 0.9
_YEAR_2000 = 946_684_800_000
_PATH = TypeAdapter(FieldPath)
_TIME_WORDS = {"t", "ts", "time", "timestamp", "datetime", "date", "at", "created", "when"}
_DATES = [f"%{a}{mark}%{b}{mark}%Y" for mark in "/.-" for a, b in ("dm", "md")] + ["%Y/%m/%d"]
_LAYOUTS = [date + clock for date in _DATES for clock in (" %H:%M:%S", " %H:%M", " %I:%M:%S %p")]
_LOCAL, _INVALID = 1, 2


@dataclass
class Field:
    path: str
    values: list[str]
    presence: float
    """The share of records that have it."""

    @cached_property
    def distinct(self) -> int:
        return len(set(self.values))

    @cached_property
    def words(self) -> set[str]:
        """The words of its name: ``user.sessionId`` has user, session and id."""
        return {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", self.path)}

    @cached_property
    def kind(self) -> str:
        if np.isfinite(_text.numbers(Items(self.values))).mean() >= _NEARLY_ALL:
            return "number"
        for kind, pattern in ("URL", r"(https?:/)?/\S*"), ("address", r"[^@\s]+@[^@\s]+"):
            matching = sum(bool(re.fullmatch(pattern, value)) for value in self.values)
            if matching >= _NEARLY_ALL * len(self.values):
                return kind
        return "text"


class Time(NamedTuple):
    path: str
    layouts: list[str]
    """Those that read it, "" being the built-in ones. With two, the day and month may swap."""
    is_local: bool
    newest: int
    spread: int


def survey(records: list[object]) -> list[Field]:
    """The commonest fields, in the order in which they first appear."""
    values: dict[str, list[str]] = defaultdict(list)
    having: dict[str, set[int]] = defaultdict(set)
    for number, record in enumerate(records):
        for path, value in islice(leaves(record), _MOST_IN_A_RECORD):
            if value is not None:
                values[path].append(text_of(value))
                having[path].add(number)
    by_presence = sorted(values, key=lambda path: -len(having[path]))
    kept = set(islice(filter(_is_usable, by_presence), _MOST_FIELDS))
    return [
        Field(path, values[path], len(having[path]) / len(records))
        for path in values
        if path in kept
    ]


def _is_usable(path: str) -> bool:
    try:
        return _PATH.validate_python(path).isprintable() and len(path) <= 100
    except ValidationError:
        return False


def find_times(fields: list[Field], now: int) -> list[Time]:
    """The fields that read as times, the likeliest to be the event's own first."""
    found = []
    for field in fields:
        named = bool(field.words & _TIME_WORDS) and not field.words & {"birth", "expires"}
        if field.presence >= _NEARLY_ALL and not is_repeated(field.path):
            # Ids can pass for epochs and birthdays for events, but neither lie close together.
            time = _as_time(field, now)
            if time and (named or 1000 < time.spread < 7 * DAY) and "id" not in field.words:
                found.append((not named, time.spread == 0, -time.newest, time))
    return [time for *_, time in sorted(found)]


def _as_time(field: Field, now: int) -> Time | None:
    items, readings = Items(field.values), []
    for layout in ["", *_LAYOUTS]:
        times, states = _text.times(items, layout.encode(), -1, np.full(len(items), now))
        valid = states != _INVALID
        # A local time can be up to 14 hours ahead of UTC.
        latest = now + np.where(states == _LOCAL, DAY, 5 * MINUTE)
        if (plausible := valid & (times > _YEAR_2000) & (times < latest)).mean() >= _NEARLY_ALL:
            local, times = bool((states == _LOCAL).any()), times[plausible]
            time = Time(field.path, [layout], local, int(times.max()), int(np.ptp(times)))
            readings.append((int(valid.sum()), time))
            if not layout:
                break
    if not readings:
        return None
    best = [time for read, time in readings if read == max(readings)[0]]
    return best[0]._replace(layouts=[time.layouts[0] for time in best])
