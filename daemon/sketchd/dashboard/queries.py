"""PromQL that is right with any number of replicas.

Every replica serves the whole stream's values, so a query takes their maximum and never their sum.
"""

import json
from collections.abc import Sequence
from typing import NamedTuple

from sketchd.metrics.series import Family


def selector(name: str, *matchers: str) -> str:
    """``name`` may be a regular expression."""
    inside = ", ".join(('job="$job"', *matchers))
    return f"{name}{{{inside}}}" if name.isidentifier() else f'{{__name__=~"{name}", {inside}}}'


def labelled(expression: str, label: str, value: str) -> str:
    return f'label_replace({expression}, "{label}", "{value}", "", "")'


def rate(series: str) -> str:
    return f"rate({series}[$__rate_interval])"


def most_by(labels: Sequence[str], expression: str) -> str:
    return f"max by ({', '.join(labels)}) ({expression})" if labels else f"max({expression})"


def legend(labels: Sequence[str]) -> str:
    return " ".join(f"{{{{{label}}}}}" for label in labels)


class Scope(NamedTuple):
    """Some of one monitor's series."""

    matchers: tuple[str, ...]
    by: tuple[str, ...] | None
    """None where the monitor's labels are not known."""
    fixed: tuple[str, ...] = ("monitor",)

    def only(self, label: str, value: str) -> "Scope":
        return Scope(
            (*self.matchers, f"{label}={json.dumps(value, ensure_ascii=False)}"),
            self.by,
            (*self.fixed, label),
        )

    def in_time_range(self) -> "Scope":
        """Through remote read, for one window that is as long as the dashboard's range."""
        return self.only("sketchd", "history").only("window", "${__range_s}s")

    def labels(self, family: Family) -> list[str]:
        """The known labels that tell the series apart."""
        return [*(self.by or ()), *(each for each in family.labels if each not in self.fixed)]

    def legend(self, family: Family, otherwise: str) -> str:
        return "__auto" if self.by is None else legend(self.labels(family)) or otherwise

    def query(self, family: Family, twin: str = "", at_end: bool = False) -> str:
        """A gauge's values, or a counter's rates."""
        series = selector(family.name + twin, *self.matchers) + (" @ end()" if at_end else "")
        series = rate(series) if family.kind == "counter" else series
        if self.by is None:
            return f"max without (job, instance, {', '.join(self.fixed)}) ({series})"
        return most_by(self.labels(family), series)

    def of_all_groups(self, family: Family) -> str:
        """A counter's rates, summed within each replica and never across them."""
        labels = [each for each in family.labels if each not in self.fixed]
        series = rate(selector(family.name, *self.matchers))
        return most_by(labels, f"sum by ({', '.join(('instance', *labels))}) ({series})")

    def leaders(self, family: Family, count: int) -> str:
        """The series that are greatest at the end of the graph, and so the same all along it."""
        return f"topk({count}, {self.query(family, at_end=True)})"

    def at_rank(self, family: Family, twin: str, rank: int) -> str:
        above = f" unless {self.leaders(family, rank - 1)}" if rank > 1 else ""
        return f"{self.query(family, twin)} and {self.leaders(family, rank)}{above}"
