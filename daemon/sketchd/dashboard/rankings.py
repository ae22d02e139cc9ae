"""Panels that list items, and mark those that cannot be told from the unlisted ones."""

from collections.abc import Sequence

from sketchd.dashboard import charts
from sketchd.dashboard.charts import Panel, Query
from sketchd.dashboard.queries import Scope, labelled, legend
from sketchd.dashboard.subject import meaning
from sketchd.metrics.series import Family
from sketchd.monitors.types.top import TOP, TOP_DISTINCT, TOP_FLOOR, TOP_RISE

_LABEL, _MARK = "sketchd_note", "≈ unlisted"
_ANY_RANKING = TOP._replace(
    name=f"{TOP.name}(_distinct|_rise)?", help="The leading items, by what the monitor ranks by."
)


def as_one(families: Sequence[Family]) -> list[Family]:
    """A top monitor has one of three rankings. Where it is not known which, one panel takes any."""
    if not {TOP, TOP_DISTINCT, TOP_RISE} <= {*families}:
        return [*families]
    return [_ANY_RANKING, *(each for each in families if "item" not in each.labels)]


def described(family: Family) -> str:
    if "item" not in family.labels:
        return family.help
    return f"{family.help} An item marked {_MARK} may have no more than one that is not listed."


def bars(title: str, scope: Scope, family: Family, bounds: bool) -> Panel:
    names = legend([*scope.labels(family), _LABEL])
    return charts.bars(title, [Query(_ranked(scope, family, bounds), names)])


def table(title: str, scope: Scope, family: Family, bounds: bool) -> Panel:
    values = Query(_ranked(scope, family, bounds), meaning(family)[0])
    return charts.listing(title, [values, *(twins(scope, family) if bounds else ())], ranked=True)


def twins(scope: Scope, family: Family, prefix: str = "") -> list[Query]:
    ends = (("_lower", "at least"), ("_upper", "at most")) if family.bounded else ()
    return [Query(scope.query(family, twin), prefix + words) for twin, words in ends]


def _ranked(scope: Scope, family: Family, bounds: bool) -> str:
    values = scope.query(family)
    if "item" not in family.labels:
        return f"sort_desc({values})"
    lower = scope.query(family, "_lower") if bounds else values
    if scope.by is None:  # the monitor may have its bounds off
        lower = f"({lower} or {values})"
    unsure = f"{values} and {lower} <= ignoring (item) group_left () {scope.query(TOP_FLOOR)}"
    return f"sort_desc({labelled(unsure, _LABEL, _MARK)} or ignoring ({_LABEL}) {values})"
