"""What are a number's mean, spread and range?"""

from collections.abc import Iterable
from itertools import chain
from typing import Any, Literal

import numpy as np

from sketchd.arrays import Floats, Ints
from sketchd.metrics.series import Family
from sketchd.monitors.feed import Feed
from sketchd.monitors.inputs import Number, Operand
from sketchd.monitors.pane_monitor import PaneMonitor, RowSample
from sketchd.monitors.settings import BoundedSettings, PaneSettings
from sketchd.monitors.timeline.selection import Selection, row_samples
from sketchd.records.paths import FieldPath
from sketchd.sketch_internals import Bank, StatsBank, StatsColumns
from streamsketch import Welford

_LABELS = ("monitor", "window")
MEAN = Family("sketchd_mean", "Mean of the window's values.", _LABELS, bounded=True)
VARIANCE = Family(
    "sketchd_variance", "Population variance of the window's values.", _LABELS, bounded=True
)
MIN = Family("sketchd_min", "Least of the window's values.", _LABELS, bounded=True)
MAX = Family("sketchd_max", "Greatest of the window's values.", _LABELS, bounded=True)
SUM = Family("sketchd_sum", "Sum of the window's values.", _LABELS, bounded=True)
LAST = Family("sketchd_last", "The window's latest value, by event time.", _LABELS)


class StatsSettings(PaneSettings, BoundedSettings):
    """Gives the mean, variance, minimum and maximum of a number."""

    type: Literal["stats"]
    field: FieldPath
    """The numeric field to describe."""
    bounds: bool = False
    """Whether to publish `_lower` and `_upper`. Only the window's edge and overflow part them."""


class Stats(PaneMonitor[StatsSettings, Welford]):
    SETTINGS = StatsSettings
    FAMILIES = (MEAN, VARIANCE, MIN, MAX)

    def operands(self) -> tuple[Operand, ...]:
        return (Number(self.settings.field, -Welford.LIMIT, Welford.LIMIT),)

    def new_bank(self) -> StatsBank:
        return StatsBank()

    def write(self, bank: Bank[Any], rows: Ints | None, feed: Feed) -> None:
        bank.update(rows, feed.values[0], feed.times)

    def selection_samples(self, selection: Selection) -> Iterable[RowSample]:
        size, own_bank, doubtful_bank = (
            selection.size,
            selection.own_bank(),
            selection.edge.bank.copy(),
        )
        inside, own = selection.inside.bank.columns(size), own_bank.columns(size)
        for row in np.flatnonzero(selection.missed).tolist():
            for bank in (own_bank, doubtful_bank):
                bank.gather(selection.overflow.bank, np.array([row]))
        outer, doubtful = own_bank.columns(size), doubtful_bank.columns(size)
        with np.errstate(all="ignore"):  # of rows that are empty, and are left out
            mean, variance = _interpolate(inside, own, selection.shares)
            means = _mean_bounds(inside, doubtful, selection.edge.counts + selection.missed)
            variances = _variance_bounds(inside, outer)
        rows = [row for row in self.rows(selection) if selection.counts[row]]
        estimates = {
            MEAN: (mean, *means),
            VARIANCE: (variance, *variances),
            MIN: (own.min, outer.min, np.where(inside.count, inside.min, outer.max)),
            MAX: (own.max, np.where(inside.count, inside.max, outer.min), outer.max),
        }
        columns = [row_samples(family, rows, each) for family, each in estimates.items()]
        return chain.from_iterable(zip(*columns, strict=True))

    def guarantee(self) -> str:
        return self.with_edge("exact")


def _interpolate(inside: StatsColumns, own: StatsColumns, shares: Floats) -> tuple[Floats, Floats]:
    """The mean and variance if each value on the edge counted its row's share of a time."""
    mix = shares * own.count / (inside.count + shares * (own.count - inside.count))
    gap = own.mean - inside.mean
    variance = (1 - mix) * inside.variance + mix * own.variance + mix * (1 - mix) * gap * gap
    whole = (inside.count == 0) | (inside.count == own.count)
    return np.where(whole, own.mean, inside.mean + mix * gap), np.where(
        whole, own.variance, variance
    )


def _mean_bounds(
    inside: StatsColumns, doubtful: StatsColumns, most: Floats
) -> tuple[Floats, Floats]:
    """Of the inside's values, and any ``most`` of the doubtful ones."""
    # Two limits on how far some doubtful values can pull: all lie at the extreme; or just those on
    # one side belong, whose distances the root mean square limits.
    mean, ratio = inside.mean, doubtful.count / inside.count
    gap, most = doubtful.mean - mean, np.minimum(most, doubtful.count)
    distance, pull = np.hypot(gap, np.sqrt(doubtful.variance)), most / (inside.count + most)
    down = np.fmax(np.minimum(pull * (mean - doubtful.min), ratio * (distance - gap) / 2), 0)
    up = np.fmax(np.minimum(pull * (doubtful.max - mean), ratio * (distance + gap) / 2), 0)
    lower = np.where(inside.count, mean - down, doubtful.min)
    return lower, np.where(inside.count, mean + up, doubtful.max)


def _variance_bounds(inside: StatsColumns, outer: StatsColumns) -> tuple[Floats, Floats]:
    widest = ((outer.max - outer.min) / 2) ** 2
    # No further value lessens the sum of squared distances from the mean.
    growth = outer.count / inside.count
    lower = np.where(inside.count, inside.variance / growth, 0)
    upper = np.maximum(lower, np.minimum(outer.variance * growth, widest))
    return lower, np.where(inside.count, upper, widest)
