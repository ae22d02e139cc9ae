"""How many records were there, or how much did they weigh?"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sketchd.arrays import Floats
from sketchd.metrics.series import Family, Sample
from sketchd.monitors import last_records
from sketchd.monitors.accuracy import relative_guarantee, rounded_percent
from sketchd.monitors.base import Sums
from sketchd.monitors.feed import Feed
from sketchd.monitors.inputs import Operand, weight
from sketchd.monitors.last_records import LastRecords
from sketchd.monitors.pane_monitor import PaneMonitor, RowSample
from sketchd.monitors.settings import (
    AnyWindows,
    BoundedSettings,
    Confidence,
    MonitorContext,
    PaneSettings,
)
from sketchd.monitors.timeline.layout import Demand
from sketchd.monitors.timeline.selection import Selection, WindowView, row_samples
from sketchd.monitors.views import MonitorView
from sketchd.monitors.windows import Window
from sketchd.records.paths import FieldPath
from sketchd.settings import MINUTE, Duration, SettingError
from streamsketch import DGIM, Morris

WINDOW_EVENTS = Family(
    "sketchd_window_events",
    "Records, or their total weight, in the window.",
    ("monitor", "window"),
    bounded=True,
)
EVENTS = Family(
    "sketchd_events_total", "Records, or their total weight, exactly.", ("monitor",), "counter"
)

BILLION = 10**9
"""The total is kept in billionths: float sums depend on their order, and must never step back."""
_MOST_PANES = 1000
_FINEST_MORRIS = 0.1
"""Counters grow as 1 / error², and this already takes thousands for each pane."""


def billionths(amounts: Floats, sums: Sums) -> Any:
    """Each group's total of some amounts from 0 to 2^63."""
    # In three parts, each of whose sums fits 64 bits.
    wholes = np.floor(amounts)
    high = np.floor(wholes / 2**32)
    parts = high, wholes - high * 2**32, np.rint((amounts - wholes) * BILLION)
    highs, lows, fractions = (sums(each.astype(np.int64)) for each in parts)
    return (highs * 2**32 + lows) * BILLION + fractions


class CountSettings(PaneSettings, BoundedSettings):
    """Counts records, or sums a field."""

    type: Literal["count"]
    windows: AnyWindows = (Window("5m", 5 * MINUTE),)
    """Windows to report: each a duration, `all`, a calendar window such as `today`, or the last
    records: `10000 records`."""
    weight: FieldPath | None = None
    """A numeric field to sum, in place of counting records."""
    error: Annotated[float, Field(ge=DGIM.MIN_ERROR, le=0.5)] = 0.01
    """The error to stay within, relative to the answer."""
    lateness: Duration = MINUTE
    """It has no effect: a late record counts in its own pane, and does not widen the bounds."""
    algorithm: Literal["dgim", "morris"] = "dgim"
    """`dgim` counts each pane exactly, with at least 1/`error` panes to a window. Only `morris`
    uses `confidence`."""
    confidence: Confidence = 0.99
    """The probability that the bounds of `morris` contain the truth."""

    @model_validator(mode="after")
    def _check_algorithm(self) -> Self:
        if self.algorithm == "morris" and "lateness" in self.model_fields_set:
            raise SettingError("morris has no lateness: remove the key", "lateness")
        if self.algorithm == "morris" and self.weight is not None:
            raise SettingError("morris counts records and cannot sum: use dgim", "weight")
        if self.algorithm == "morris" and self._counts_records:
            raise SettingError("morris has no windows of records: use dgim", "windows")
        return self

    def check(self, context: MonitorContext) -> None:
        if self._counts_records and context.shards > 1:
            raise SettingError(
                "shards read apart, so no records are the last: use a duration, or one shard",
                "windows",
            )

    @property
    def _counts_records(self) -> bool:
        return any(window.in_records for window in self.windows)


class Count(PaneMonitor[CountSettings, Morris]):
    """The two algorithms keep their windows differently, so each is a subclass."""

    SETTINGS = CountSettings
    FAMILIES = (WINDOW_EVENTS, EVENTS)
    COUNTERS = ("billionths",)
    ONLY_GROWS = True

    def __new__(cls, name: str, settings: CountSettings, context: MonitorContext) -> Any:
        return object.__new__(MorrisCount if settings.algorithm == "morris" else ExactCount)

    def operands(self) -> tuple[Operand, ...]:
        return weight(self.settings.weight)

    def weights(self, feed: Feed) -> Floats | None:
        return feed.values[0] if feed.values else None

    @property
    def most_growth(self) -> float:
        return math.inf if self.settings.weight else 1

    def counts(self, feed: Feed, sums: Sums) -> Sequence[Any]:
        return [billionths(feed.values[0], sums) if feed.values else sums(None) * BILLION]

    def samples(self, view: MonitorView) -> Iterable[Sample]:
        for group in view.groups:
            yield Sample(EVENTS, group.labels, group.totals[0] / BILLION)
            for window in self.settings.windows:
                if window.in_records and group.parts and group.has_windows:
                    estimate = last_records.weigh(group.parts, window.length)
                    yield WINDOW_EVENTS.sample(estimate, window=window.label).under(group.labels)
        yield from super().samples(view)


class ExactCount(Count):
    """A pane's cells have all that it needs."""

    def new_bank(self) -> None:
        return None

    @property
    def panes(self) -> int:
        return max(self.settings.panes, min(math.ceil(1 / self.settings.error), _MOST_PANES))

    def new_summary(self, demand: Demand) -> LastRecords | None:
        histogram = DGIM(last_records.SPAN, self.settings.error) if demand.in_records else None
        return None if histogram is None else self._summary(histogram)

    def load_summary(self, data: bytes) -> LastRecords:
        return self._summary(DGIM.from_bytes(data))

    def _summary(self, histogram: DGIM) -> LastRecords:
        lengths = (each.length for each in self.settings.windows if each.in_records)
        return LastRecords(histogram, max(lengths, default=0))

    def summarize(self, summary: LastRecords, feed: Feed) -> None:
        if feed.context.tracker.refill is None:
            summary.add(feed)

    def selection_samples(self, selection: Selection) -> Iterable[RowSample]:
        lower = selection.inside.weights
        upper = lower + selection.edge.weights + selection.missed
        estimates = lower + selection.expected, lower, upper
        return row_samples(WINDOW_EVENTS, self.rows(selection), estimates)

    def guarantee(self) -> str:
        error = max(self.edge, self.settings.error if self.demand.in_records else 0)
        if not error:
            return "exact"
        return f"±{rounded_percent(error)} on even traffic; the bounds always hold"


class MorrisCount(Count):
    @cached_property
    def _blank(self) -> Morris:
        return Morris.for_error(max(self.settings.error, _FINEST_MORRIS), self.settings.confidence)

    def new_sketch(self) -> Morris:
        return self._blank.copy()

    def add(self, sketch: Morris, feed: Feed) -> None:
        sketch.update(len(feed))

    def window_samples(self, window: WindowView[Morris]) -> Iterable[Sample]:
        confidence = self.settings.confidence
        estimate = window.growing(lambda sketch: sketch.estimate(confidence), by_one=True)
        yield WINDOW_EVENTS.sample(estimate)

    def guarantee(self) -> str:
        error, confidence = self.settings.error, self.settings.confidence
        reached = max(error, _FINEST_MORRIS)
        return relative_guarantee("morris", error, reached, confidence, reached + self.edge)
