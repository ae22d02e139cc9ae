"""Whether a sample's records are batches of events, and where their list is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import islice

from sketchd.init.survey import Leaves, find_times, leaves_of, survey
from sketchd.records.paths import inside, parse
from sketchd.records.values import find

_MOST_EVENTS = 4000
_DEEPEST = 4
_BATCHES = {"records", "batch", "events", "logevents", "logs", "messages", "entries", "data"}


def choose_list(records: list[object], now: int) -> tuple[str | None, bool]:
    """The likeliest list of events, and whether it is so likely that ``each`` should be set."""
    surveyed = [*map(leaves_of, records)]
    outermost, share = _largest_list(surveyed)
    if outermost is None:
        return None, False
    name = outermost.removesuffix("[*]").rpartition(".")[2].lower()
    if find_times(survey(surveyed), now) and name not in _BATCHES:
        return outermost, False  # a record with a time of its own is an event, whatever it lists
    path = outermost
    for _ in range(_DEEPEST):
        found = (each for record in records for _, each in find(record, parse(path)))
        elements = [leaves_of(each) for each in islice(found, _MOST_EVENTS) if each is not None]
        if find_times(survey(elements), now):
            return path, True
        if (inner := _largest_list(elements)[0]) is None:
            break
        path = inside(path, inner)
    return outermost, share > 0.8


def _largest_list(records: list[Leaves]) -> tuple[str | None, float]:
    """The list of objects that most records have and that holds most values, and its share."""
    values: Counter[str] = Counter()
    having: Counter[str] = Counter()
    for leaves in records:
        splits = (path.partition("[*]") for path, _ in leaves)
        lists = [way + mark for way, mark, rest in splits if rest.startswith(".")]
        values.update(lists)
        having.update(set(lists))
    for path, count in values.most_common():
        if having[path] * 2 > len(records):
            return path, count / sum(map(len, records))
    return None, 0


def events_in(records: list[object], each: str) -> list[Leaves]:
    """Each event's values, with those around it under ``$root``."""

    def descend(value: object, ways: list[str], passed: str, around: Leaves) -> Iterator[Leaves]:
        if not ways:
            yield leaves_of(value) + around
            return
        beside = ((path, leaf) for path, leaf in leaves_of(value) if "[*]" not in path)
        around = around + [(inside(passed, path), leaf) for path, leaf in beside]
        way = ways[0].removeprefix(".") + "[*]"
        for _, element in find(value, parse(way), in_list=True):
            if element is not None:
                yield from descend(element, ways[1:], inside(passed, way), around)

    ways = each.split("[*]")[:-1]
    found = (event for record in records for event in descend(record, ways, "$root", []))
    return [*islice(found, _MOST_EVENTS)]
