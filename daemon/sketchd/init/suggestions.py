"""Monitors worth starting with, for the fields that a sample has."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from sketchd.init.survey import Field
from sketchd.monitors.settings import RESERVED_LABELS, label_of

_FEW_VALUES = 20
_IDENTITIES = {
    "id",
    "user",
    "client",
    "ip",
    "session",
    "uuid",
    "email",
    "device",
    "customer",
    "key",
}
_CATEGORIES = {
    "event",
    "type",
    "status",
    "level",
    "action",
    "kind",
    "country",
    "label",
    "op",
    "severity",
}
_MEASURES = {"amount", "price", "total", "bytes", "size", "latency", "duration", "ms", "seconds"}


class Suggestion(NamedTuple):
    name: str
    question: str
    settings: dict[str, Any]


def suggest(fields: list[Field]) -> list[Suggestion]:
    suggestions: dict[str, Suggestion] = {}
    for suggestion in _suggestions(
        [field for field in fields if field.presence >= 0.5 and not field.is_superseded]
    ):
        name = suggestion.name
        while name in suggestions:
            name += "_"
        suggestions[name] = suggestion._replace(name=name)
    return list(suggestions.values())


def _suggestions(fields: list[Field]) -> Iterator[Suggestion]:
    identities = [field for field in fields if field.words & _IDENTITIES and field.distinct > 1]
    numbers = [field for field in fields if field.kind == "number" and field not in identities]
    measures = [field for field in numbers if _is_measure(field)]
    others = [field for field in fields if field not in measures and field not in identities]
    yield _count([field for field in others if _is_category(field)])

    varied = [field for field in others if field.distinct > 1 and not _is_category(field)]
    ranked = sorted(varied or others, key=lambda each: (each.kind == "number", -each.distinct))
    for field in (identities or ranked)[:2]:
        question = f"How many different values does {field.path} have?"
        yield _about(field, "distinct_{}", question, "distinct")
    repeating = [field for field in varied + identities if field.distinct < 0.9 * len(field.values)]
    for field in sorted(repeating, key=lambda each: each.kind != "URL")[:3]:
        yield _about(field, "top_{}", f"Which values of {field.path} come most often?", "top", k=10)
    for field in sorted(measures, key=lambda each: not each.words & _MEASURES)[:2]:
        question = f"What are the median and the high percentiles of {field.path}?"
        yield _about(field, "{}_quantiles", question, "quantiles")


def _is_measure(field: Field) -> bool:
    if field.is_repeated or field.words & _CATEGORIES:
        return False
    is_long = min(map(len, field.values)) >= 10 and all(map(str.isdigit, field.values))  # an id
    if "port" in field.words:
        return False
    return bool(field.words & _MEASURES) or (field.distinct > _FEW_VALUES and not is_long)


def _is_category(field: Field) -> bool:
    few = 1 < field.distinct <= min(_FEW_VALUES, len(field.values) // 2)
    return few and not field.is_repeated and max(map(len, field.values)) <= 40


def _count(categories: list[Field]) -> Suggestion:
    if not categories:
        return Suggestion("records", "How many records arrive?", {"type": "count"})
    field = min(categories, key=lambda each: (not each.words & _CATEGORIES, each.kind == "number"))
    label = "value" if field.name in RESERVED_LABELS else field.name
    by = [field.path] if label == label_of(field.path) else {label: field.path}
    question = f"How many records arrive, for each value of {field.path}?"
    return Suggestion("records", question, {"type": "count", "by": by})


def _about(field: Field, name: str, question: str, kind: str, **more: Any) -> Suggestion:
    settings = {"type": kind, "field": field.path, **more}
    # Logs write - or -1 where there is no figure.
    absent = [each for each in ("-", "-1")[: 1 + (kind == "quantiles")] if each in field.values]
    if "-1" in absent and sum(each.startswith("-") for each in {*field.values}) > len(absent):
        absent.remove("-1")
    condition = {"exists": True} if field.presence < 1 else {}
    if where := condition | ({"not_in": absent} if absent else {}):
        settings["where"] = {field.path: where}
    return Suggestion(name.format(field.name), question, settings)
