"""A monitor's panels. They follow from its metric families, so a new type needs nothing here."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sketchd.dashboard import charts
from sketchd.dashboard.charts import Band, Panel, Query
from sketchd.dashboard.queries import Scope
from sketchd.metrics.series import Family

_BANDED_SERIES = 5
_NOTABLE_RESULTS = {
    "sketchd_bloom_checks_total": "hit",
    "sketchd_first_seen_total": "repeat",
    "sketchd_near_duplicates_total": "duplicate",
}
_VERDICTS = {
    "sketchd_reconcile_equal": ("differs", "equal"),
    "sketchd_sequence_complete": ("incomplete", "complete"),
}
_SATURATED = {"sketchd_bloom_fill_ratio": 0.7}
_UNITS = {"ratio": "percentunit", "seconds": "s", "total": "cps"}


class Subject(NamedTuple):
    """A monitor, as far as the dashboard knows it."""

    name: str
    scope: Scope
    families: Sequence[Family]
    ungrouped: Sequence[Family]
    windows: Sequence[str] = ()
    bounds: bool = True


def panels(subject: Subject) -> list[Panel]:
    if not subject.families:
        where = f"sketchd's status page, and at `/api/v1/monitors/{subject.name}`"
        return [charts.note(subject.name, f"This monitor has no series. See it on {where}.")]
    return [
        panel.description(family.help)
        for family in subject.families
        for panel in _family_panels(subject, family)
    ]


def _family_panels(subject: Subject, family: Family) -> Iterator[Panel]:
    *words, last = family.name.split("_")[1:]
    unit = _UNITS.get(last, "short")
    what = " ".join(words if last in _UNITS else [*words, last])
    title, scope = f"{subject.name}: {what}", subject.scope
    if family in subject.ungrouped:
        query = Query(scope._replace(by=()).query(family), what)
        yield charts.figure(title, query, unit, _SATURATED.get(family.name))
    elif "item" in family.labels:
        for caption, window in _windows(subject, family, title):
            yield _ranking(caption, window, family)
    elif family.bounded and subject.bounds:
        for caption, window in _windows(subject, family, title):
            query = Query(window.query(family), window.legend(family, "estimate"))
            yield charts.lines(caption, [query], unit, _bands(window, family))
    else:
        query = Query(scope.query(family), scope.legend(family, what))
        if result := _NOTABLE_RESULTS.get(family.name):
            yield _share(f"{subject.name}: {result} rate", scope, family, result)
        if family.name in _VERDICTS:
            yield charts.verdict(title, query, *_VERDICTS[family.name])
        else:
            yield charts.lines(f"{title} a second" if last == "total" else title, [query], unit)


def _windows(subject: Subject, family: Family, title: str) -> list[tuple[str, Scope]]:
    if not subject.windows or "window" not in family.labels:
        return [(title, subject.scope)]
    return [(f"{title}, {each}", subject.scope.only("window", each)) for each in subject.windows]


def _bands(scope: Scope, family: Family) -> list[Band]:
    if scope.by is not None and not scope.labels(family):
        return [Band("estimate", scope.query(family, "_lower"), scope.query(family, "_upper"))]
    # A band needs fixed names, which groups do not have, so the greatest few get one each.
    return [
        Band(
            f"#{rank}", scope.at_rank(family, "_lower", rank), scope.at_rank(family, "_upper", rank)
        )
        for rank in range(1, _BANDED_SERIES + 1)
    ]


def _ranking(title: str, scope: Scope, family: Family) -> Panel:
    expression = f"sort_desc({scope.query(family)})"
    if scope.by == ():
        return charts.bars(title, Query(expression, scope.legend(family, "")))
    return charts.listing(title, expression, ranked=True)


def _share(title: str, scope: Scope, family: Family, result: str) -> Panel:
    notable = scope.only("result", result)
    expression = f"{notable.query(family)} / sum without (result) ({scope.query(family)})"
    return charts.lines(title, [Query(expression, notable.legend(family, result))], "percentunit")
