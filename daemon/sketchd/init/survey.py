"""What each field of a sample holds, and which one is the time."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter, ValidationError

from sketchd.monitors.settings import label_of
from sketchd.records import _text
from sketchd.records.paths import FieldPath, Match, is_repeated, parse
from sketchd.records.times import IN_NAMED_ZONE, INVALID, LOCAL
from sketchd.records.values import leaves, text_of
from sketchd.records.zones import named_offsets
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
_LAYOUTS += [
    *("%b %e %T", "%a %b %e %T %Y", "%a %b %e %T %Z %Y", "%d/%b/%Y:%T"),
    *("%b %e, %Y %I:%M:%S %p", "%Y/%m/%d %T %Z"),
]
_EVENT_TIMES = {"timestamp", "time", "ts", "event_time", "time_unix_nano", "start_time"}
_OTHER_TIMES = {"observed", "received", "sent", "ingested", "end", "updated", "root"}
_VALUE = re.compile(r".@|://|^/|\d{4}|\d[.:]\d|^\d+$|^(?=.*\d)[\da-fA-F-]{8,}$")
_FEWEST_RECORDS = 3

Leaves = list[tuple[str, object]]
"""The path and the value of each scalar in a record."""


def leaves_of(record: object) -> Leaves:
    return [*islice(leaves(record), _MOST_IN_A_RECORD)]


def words_of(name: str) -> set[str]:
    """``user.sessionId`` has user, session and id."""
    return {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}


def is_name(key: str) -> bool:
    """Records may have addresses, times and ids as keys, and those must not be written out."""
    return not _VALUE.search(key)


@dataclass
class Field:
    path: str
    values: list[str]
    presence: float
    """The share of records that have it."""
    is_superseded: bool = False
    """Whether a field derived from it is of more use."""

    @cached_property
    def distinct(self) -> int:
        return len(set(self.values))

    @property
    def is_repeated(self) -> bool:
        return is_repeated(self.path) and not self.path.startswith("$root")

    @cached_property
    def name(self) -> str:
        """A label for it. Of ``attributes[key=user.id].value``, that is ``user_id``."""
        selected = [step.to.value for step in parse(self.path) if isinstance(step.to, Match)]
        last = self.path.rpartition("[*]")[2] if self.path.startswith("$root") else self.path
        return label_of(selected[-1] if selected else last.removeprefix("$root")) or "field"

    @cached_property
    def words(self) -> set[str]:
        return words_of(self.name)

    def mostly(self, pattern: str, share: float = _NEARLY_ALL) -> bool:
        matching = sum(bool(re.fullmatch(pattern, value[:200])) for value in self.values)
        return matching >= share * len(self.values)

    @cached_property
    def kind(self) -> str:
        given = Items(value for value in self.values if value != "-")
        if len(given) and np.isfinite(_text.numbers(given)).mean() >= _NEARLY_ALL:
            return "number"
        for kind, pattern in ("URL", r"(https?:/)?/\S*"), ("address", r"[^@\s]+@[^@\s]+"):
            if self.mostly(pattern):
                return kind
        return "text"


class Time(NamedTuple):
    path: str
    layouts: list[str]
    """Those that read it, "" being the built-in ones. With two, the day and month may swap."""
    is_local: bool
    newest: int
    spread: int
    needs_zone: bool
    """Whether it names its zone by an abbreviation that has several meanings."""


def survey(records: list[Leaves]) -> list[Field]:
    """The commonest fields, in the order in which they first appear."""
    values: dict[str, list[str]] = defaultdict(list)
    having: dict[str, set[int]] = defaultdict(set)
    for number, record in enumerate(records):
        for path, value in record:
            if value is not None:
                values[path].append(text_of(value))
                having[path].add(number)
    by_presence = sorted(filter(_is_usable, values), key=lambda path: -len(having[path]))
    kept = set(islice(_named(by_presence, having, len(records)), _MOST_FIELDS))
    return [
        Field(path, values[path], len(having[path]) / len(records))
        for path in values
        if path in kept
    ]


def _named(paths: list[str], having: dict[str, set[int]], count: int) -> Iterator[str]:
    """Those whose keys are names. Where no key of an object is usual, its keys are data."""
    keys = {path: [getattr(step.to, "value", step.to) for step in parse(path)] for path in paths}
    owners: dict[tuple[object, ...], set[int]] = defaultdict(set)
    for path in paths:
        for size in range(len(keys[path]) + 1):
            owners[tuple(keys[path][:size])] |= having[path]
    shares: dict[tuple[object, ...], float] = defaultdict(float)
    for way in filter(None, owners):
        shares[way[:-1]] = max(shares[way[:-1]], len(owners[way]) / len(owners[way[:-1]]))
    for path in paths:
        is_rare = len(having[path]) < min(_FEWEST_RECORDS, count // 2 + 1)
        in_map = any(shares[tuple(keys[path][:size])] < 0.8 for size in range(1, len(keys[path])))
        if (
            not is_rare
            and not in_map
            and all(is_name(key) for key in keys[path] if isinstance(key, str))
        ):
            yield path


def _is_usable(path: str) -> bool:
    try:
        return _PATH.validate_python(path).isprintable() and len(path) <= 160
    except ValidationError:
        return False


def find_times(fields: list[Field], now: int) -> list[Time]:
    """The fields that read as times, the likeliest to be the event's own first."""
    found = []
    for field in fields:
        named = bool(field.words & _TIME_WORDS) and not field.words & {"birth", "expires"}
        if field.presence >= _NEARLY_ALL and not field.is_repeated and not field.is_superseded:
            # Ids can pass for epochs and birthdays for events, but neither lie close together.
            time = _as_time(field, now)
            if time and (named or 1000 < time.spread < 7 * DAY) and "id" not in field.words:
                rank = field.name not in _EVENT_TIMES, bool(words_of(field.path) & _OTHER_TIMES)
                found.append((not named, time.spread == 0, rank[::-1], -time.newest, time))
    return [time for *_, time in sorted(found)]


def _as_time(field: Field, now: int) -> Time | None:
    items, readings = Items(field.values), []
    for layout in ["", *_LAYOUTS]:
        zones = np.zeros(len(items), np.uint64)
        times, states = _text.times(items, layout.encode(), -1, np.full(len(items), now), zones)
        valid, named = states != INVALID, states == IN_NAMED_ZONE
        # A local time can be up to 14 hours ahead of UTC.
        latest = now + np.where(named | (states == LOCAL), DAY, 5 * MINUTE)
        if (plausible := valid & (times > _YEAR_2000) & (times < latest)).mean() >= _NEARLY_ALL:
            unsure = bool(named_offsets(times[named], zones[named], None)[1].any())
            local, times = bool((states == LOCAL).any()), times[plausible]
            time = Time(field.path, [layout], local, int(times.max()), int(np.ptp(times)), unsure)
            readings.append((int(valid.sum()), time))
            if not layout:
                break
    if not readings:
        return None
    best = [time for read, time in readings if read == max(readings)[0]]
    return best[0]._replace(layouts=[time.layouts[0] for time in best])
