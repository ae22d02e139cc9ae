"""A monitor's panels. They follow from its metric families, so a new type needs nothing here."""

from collections.abc import Iterator

from sketchd.dashboard import charts, rankings, time_range
from sketchd.dashboard.charts import Band, Panel, Query
from sketchd.dashboard.queries import Scope, labelled, legend
from sketchd.dashboard.subject import Subject, meaning
from sketchd.metrics.series import Family
from sketchd.monitors.types import histogram
from sketchd.monitors.types.funnel import FUNNEL
from sketchd.monitors.types.histogram import BUCKET
from sketchd.monitors.types.top import TOP_FLOOR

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
_QUANTILES = ("0.5", "0.9", "0.99")
_WITHOUT_PANELS = (TOP_FLOOR, histogram.SUM)
"""The floor marks a ranking's items. The sum falls with negative values, which rate() misreads."""


def panels(subject: Subject) -> list[Panel]:
    if not subject.families:
        where = f"sketchd's status page, and at `/api/v1/monitors/{subject.name}`"
        return [charts.note(subject.name, f"This monitor has no series. See it on {where}.")]
    families = [each for each in rankings.as_one(subject.families) if each not in _WITHOUT_PANELS]
    live = [
        panel.description(rankings.described(family))
        for family in families
        for panel in _family_panels(subject, family)
    ]
    if subject.absence:
        live = [panel.no_value(subject.absence) for panel in live]
    return [*live, *time_range.panels(subject, families)]


def _family_panels(subject: Subject, family: Family) -> Iterator[Panel]:
    what, unit = meaning(family)
    title, scope = f"{subject.name}: {what}", subject.scope
    if family in subject.ungrouped:
        query = Query(scope._replace(by=()).query(family), what)
        yield charts.figure(title, query, unit, _SATURATED.get(family.name))
    elif "item" in family.labels:
        for caption, window in _windows(subject, family, title):
            draw = rankings.bars if window.by == () else rankings.table
            yield draw(caption, window, family, subject.bounds)
    elif family is FUNNEL:
        yield from _funnel(subject, title)
    elif family is BUCKET:
        yield from _histogram(subject)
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
            yield charts.lines(f"{title} a second" if unit == "cps" else title, [query], unit)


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


def _funnel(subject: Subject, title: str) -> Iterator[Panel]:
    for caption, window in _windows(subject, FUNNEL, title):
        if window.by == ():
            steps = [Query(window.only("step", each).query(FUNNEL), each) for each in subject.steps]
            yield charts.bars(caption, steps)
        else:
            yield rankings.table(caption, window, FUNNEL, subject.bounds)
    # No step has more users than the first.
    reached = subject.scope.query(FUNNEL)
    share = f"{reached} / ignoring (step) group_left () max without (step) ({reached})"
    query = Query(share, subject.scope.legend(FUNNEL, ""))
    yield charts.lines(f"{subject.name}: conversion", [query], "percentunit")


def _histogram(subject: Subject) -> Iterator[Panel]:
    scope = subject.scope
    yield charts.heat(f"{subject.name}: histogram", scope.of_all_groups(BUCKET))
    names = "__auto" if scope.by is None else legend([*scope.by, "q"])
    queries = [
        Query(labelled(f"histogram_quantile({q}, {scope.query(BUCKET)})", "q", q), names)
        for q in _QUANTILES
    ]
    yield charts.lines(f"{subject.name}: quantiles, interpolated within buckets", queries)


def _share(title: str, scope: Scope, family: Family, result: str) -> Panel:
    notable = scope.only("result", result)
    expression = f"{notable.query(family)} / sum without (result) ({scope.query(family)})"
    return charts.lines(title, [Query(expression, notable.legend(family, result))], "percentunit")
