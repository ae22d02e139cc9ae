"""What a dashboard knows of a monitor, and what a family's name says of it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from sketchd.dashboard.queries import Scope
from sketchd.metrics.series import Family

_UNITS = {"ratio": "percentunit", "seconds": "s", "total": "cps"}


class Subject(NamedTuple):
    """The general dashboard knows only a monitor's type, and so leaves the defaults."""

    name: str
    scope: Scope
    families: Sequence[Family]
    ungrouped: Sequence[Family]
    has_ranges: bool
    windows: Sequence[str] = ()
    bounds: bool = True
    steps: Sequence[str] = ()
    """A funnel's, in order."""
    absence: str = ""
    """What a panel with no series says, in place of Grafana's words."""


def meaning(family: Family) -> tuple[str, str]:
    """A few words for a title, and Grafana's unit. A name that is a pattern gives its stem."""
    *words, last = re.split(r"\W", family.name)[0].split("_")[1:]
    unit = _UNITS.get(last, "cps" if family.kind == "counter" else "short")
    return " ".join(words if last in _UNITS else [*words, last]), unit
