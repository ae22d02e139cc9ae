"""Derived fields that make a sample's own fields usable."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from sketchd.init.survey import Field, Leaves, is_name, survey
from sketchd.records import _text
from streamsketch import Items

Derived = dict[str, dict[str, Any]]

_PAIR = re.compile(r'(?:^|\s)([A-Za-z_][\w.-]*)=(?:"([^"]*)"|([^\s"]*))')
_DATE = r"\d{4}[-/]\d\d[-/]\d\d|\d\d?[/.-]\d\d?[/.-]\d{4}"
_CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( [AP]M)?"


def derive(records: list[Leaves], has_message: bool) -> tuple[list[Field], Derived]:
    """The sample's fields with some derived ones among them, and how to make those."""
    derived = dict(_pairs_in_messages(records)) if has_message else {}
    fields = survey(records)
    derived = {field.path: derived[field.path] for field in fields if field.path in derived}
    for name, steps, values, source in [*_stamp(fields, records), *_conversions(fields)]:
        while any(name == field.path for field in fields):
            name += "_"
        derived[name] = steps
        source.is_superseded = source.kind != "URL"  # pages are of interest beside routes
        fields.append(Field(name, values, source.presence * len(values) / len(source.values)))
    return fields, derived


def _pairs_in_messages(records: list[Leaves]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Adds each ``key=value`` in a message to its record."""
    forms: dict[str, Counter[bool]] = {}
    for leaves in records:
        own = dict(leaves)
        for found in _PAIR.finditer(str(own.get("message", ""))):
            if found[1] not in own and is_name(found[1]):
                own[found[1]] = value = found[3] if found[2] is None else found[2]
                leaves.append((found[1], value))
                forms.setdefault(found[1], Counter())[found[2] is not None] += 1
    for key, quoted in forms.items():
        # What is in quotes is passed over whole, so that a pair inside them is not taken.
        start = rf'^(?:(?:[^"]|"[^"]*")*?\s)??{re.escape(key)}='
        steps: dict[str, Any] = {"from": "message", "regex": start + r'("[^"]*"|[^\s"]*)'}
        yield key, steps | ({"replace": {"pattern": '^"|"$', "with": ""}} if quoted[True] else {})


_Proposal = tuple[str, dict[str, Any], list[str], Field]


def _stamp(fields: list[Field], records: list[Leaves]) -> Iterator[_Proposal]:
    """A date and a time of day, in fields of their own."""
    date, clock = (
        next((field for field in fields if field.presence > 0.9 and field.mostly(form)), None)
        for form in (_DATE, _CLOCK)
    )
    if date and clock and "time" in clock.words and not re.search("[{}]", date.path + clock.path):
        rows = (dict(leaves) for leaves in records)
        values = [
            f"{row[date.path]} {row[clock.path]}"
            for row in rows
            if row.get(date.path) and row.get(clock.path)
        ]
        clock.is_superseded = True
        yield "timestamp", {"template": f"{{{date.path}}} {{{clock.path}}}"}, values, date


def _conversions(fields: list[Field]) -> Iterator[_Proposal]:
    for field in fields:
        if field.presence < 0.5 or field.is_superseded or field.is_repeated:
            continue
        start, name = {"from": field.path}, field.name
        if field.kind == "URL":
            if len(routes := _rewritten(field, "route")) and any(":id" in each for each in routes):
                yield f"{name}_route", start | {"transform": ["url_path", "route"]}, routes, field
        elif field.mostly(r"\d+(\.\d+){3}:\d+"):
            hosts = [each.rpartition(":")[0] for each in field.values]
            yield f"{name}_ip", start | {"regex": r"^(.*):\d+$"}, hosts, field
        elif field.mostly(r"[\d.-]+(( :|,) [\d.-]+)*") and not field.mostly(r"[\d.-]+", share=1):
            if sums := _rewritten(field, "sum", b","):
                yield f"{name}_sum", start | {"split": ",", "take": "sum"}, sums, field
        elif field.kind == "text" and not field.mostly(_CLOCK):
            seconds = _rewritten(field, "duration")
            if len(seconds) >= 0.9 * len(field.values):
                yield f"{name}_seconds", start | {"transform": "duration"}, seconds, field


def _rewritten(field: Field, how: str, argument: bytes = b"") -> list[str]:
    results, absent = _text.rewrite(Items(field.values), how, argument)
    return [each.decode() for each in results[~absent]]
