"""What are a number's mean, spread, range, sum and latest value?"""

from collections.abc import Hashable, Iterable
from typing import Any, Literal

import numpy as np

from sketchd.arrays import Floats, Ints, Mask
from sketchd.metrics.series import Family, Sample
from sketchd.monitors.feed import Feed
from sketchd.monitors.groups import Groups
from sketchd.monitors.inputs import Number, Operand
from sketchd.monitors.offsets import NEVER
from sketchd.monitors.pane_monitor import PaneMonitor, Reading, RowSample
from sketchd.monitors.settings import BoundedSettings, PaneSettings
from sketchd.monitors.timeline.pane import Content
from sketchd.monitors.timeline.selection import Listing, Selection, row_samples
from sketchd.monitors.views import MonitorView
from sketchd.monitors.windows import Span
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

_STORED_ROW_BYTES = 9 * 8 + 1
"""Nine numbers, and a byte that says whether the row is held."""


class StatsSettings(PaneSettings, BoundedSettings):
    """Gives the mean, variance, minimum, maximum, sum and latest value of a number."""

    type: Literal["stats"]
    field: FieldPath
    """The numeric field to describe."""
    bounds: bool = False
    """Whether to publish `_lower` and `_upper`. Only the window's edge and overflow part them."""


class _Dated(Selection):
    """A selection that knows when each row's newest record was."""

    def __init__(self, span: Span, listing: Listing, now: int) -> None:
        super().__init__(span, listing, StatsBank())
        self._newest = np.full(self.size, NEVER)
        self._is_past = span.end <= now

    def add(self, content: Content, groups: Groups, not_before: int) -> None:
        super().add(content, groups, not_before)
        table = content.cells.table()
        rows = self.listing.rows[self._index.find(np.ascontiguousarray(table["key"]))]
        rows[0] = self.size - 1
        touching = table["newest"] >= max(self.span.start, not_before)
        touching &= table["oldest"] < self.span.end
        np.maximum.at(self._newest, rows[touching], table["newest"][touching])

    def is_latest(self, times: Ints) -> Mask:
        """Whether each row's value of this time is surely its last."""
        # Panes from format 1 have records, and no latest value.
        sure: Mask = times == self._newest
        if self._is_past:
            sure &= times < self.span.end
        mixed = self.missed > 0
        mixed[-1] = self.overflow.counts[0] > 0
        sure &= ~(mixed & (self.overflow.bank.columns(1).last_time[0] >= times))
        return sure


class Stats(PaneMonitor[StatsSettings, Welford]):
    SETTINGS = StatsSettings
    FAMILIES = (MEAN, VARIANCE, MIN, MAX, SUM, LAST)

    def operands(self) -> tuple[Operand, ...]:
        return (Number(self.settings.field, -Welford.LIMIT, Welford.LIMIT),)

    def new_bank(self) -> StatsBank:
        return StatsBank()

    @property
    def most_stored_row_bytes(self) -> int:
        return _STORED_ROW_BYTES

    def write(self, bank: Bank[Any], rows: Ints | None, feed: Feed) -> None:
        bank.update(rows, feed.values[0], feed.times)

    def reading(
        self, view: MonitorView, span: Span, listing: Listing, name: Hashable | None = None
    ) -> Reading:
        selection = _Dated(span, listing, view.now)
        yield from view.filling(selection, name)
        return selection

    def selection_samples(self, selection: Selection) -> Iterable[RowSample]:
        assert isinstance(selection, _Dated)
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
        for family, each in estimates.items():
            yield from row_samples(family, rows, each)
        total, edge = inside.gains + inside.losses, selection.edge.bank.columns(size)
        expected = total + selection.shares * (edge.gains + edge.losses)
        sums = expected, total + doubtful.losses, total + doubtful.gains
        yield from row_samples(SUM, self.rows(selection), sums)
        known, lasts = selection.is_latest(own.last_time).tolist(), own.last.tolist()
        yield from ((row, Sample(LAST, {}, lasts[row])) for row in rows if known[row])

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
