"""Panels that answer for the whole of the time picker's range, through remote read."""

from collections.abc import Iterator, Sequence

from sketchd.dashboard import charts, rankings
from sketchd.dashboard.charts import Panel, Query
from sketchd.dashboard.subject import Subject, meaning
from sketchd.metrics.health import COVERAGE
from sketchd.metrics.series import Family

SETTING_UP = """\
Panels "in the time range" ask sketchd itself, and the others work without this. \
Add to Prometheus's configuration, with sketchd's address:

```yaml
remote_read:
  - url: http://sketchd:9753/api/v1/read
    read_recent: true
    required_matchers: {sketchd: history}
```"""
_NO_ANSWER = "No answer: Prometheus needs remote_read for sketchd"
_NO_VALUE = "Nothing in this range, or Prometheus has no remote_read for sketchd"
_COVERAGE = (
    "How much of the time range the monitor has read and still keeps. Under 100%, its values for "
    "the range are short. The monitor's `history` sets how much it keeps."
)


def panels(subject: Subject, families: Sequence[Family]) -> list[Panel]:
    windowed = [each for each in families if "window" in each.labels]
    if not subject.has_ranges or not windowed:
        return []
    query = Query(subject.scope.in_time_range()._replace(by=()).query(COVERAGE))
    coverage = charts.completeness(f"{subject.name}: coverage of the time range", query)
    values = [*_values(subject, windowed, "in the time range")]
    if subject.scope.by:
        # sketchd merges them, because neither distinct counts nor quantiles can be summed.
        whole = subject.scope.only("sketchd_by", "none")._replace(by=())
        values += _values(subject._replace(scope=whole), windowed, "in the time range, all groups")
    return [
        *(panel.no_value(_NO_VALUE) for panel in values),
        coverage.description(f"{_COVERAGE}\n\n{SETTING_UP}").no_value(_NO_ANSWER),
    ]


def _values(subject: Subject, families: Sequence[Family], caption: str) -> Iterator[Panel]:
    """Families with the same labels share a panel."""
    scope = subject.scope.in_time_range()
    for labels in dict.fromkeys(each.labels for each in families):
        alike = [each for each in families if each.labels == labels]
        what, unit = meaning(alike[0])
        title = f"{subject.name}: {f'{what} ' if len(alike) == 1 else ''}{caption}"
        about = " ".join(map(rankings.described, alike)).replace("the window", "the range")
        if {"item", "step"} & {*labels}:
            yield rankings.table(title, scope, alike[0], subject.bounds).description(about)
            continue
        queries = []
        for family in alike:
            name = meaning(family)[0]
            queries.append(Query(scope.query(family), name))
            if subject.bounds:
                queries += rankings.twins(scope, family, f"{name}, " if len(alike) > 1 else "")
        if len(alike) == 1 and scope.by is not None and not scope.labels(alike[0]):
            yield charts.figures(title, queries, unit).description(about)
        else:
            yield charts.listing(title, queries).description(about)
