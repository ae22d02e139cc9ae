"""How many records were there, or how much did they weigh?"""

from collections.abc import Iterable
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from sketchd.metrics.series import Family, Sample
from sketchd.monitors.accuracy import percent, relative_guarantee
from sketchd.monitors.base import Monitor
from sketchd.monitors.feed import Cell
from sketchd.monitors.groups import Group
from sketchd.monitors.histograms import Histograms, weigh
from sketchd.monitors.inputs import Operand, weight
from sketchd.monitors.pane_monitor import PaneMonitor
from sketchd.monitors.settings import (
    AnyWindows,
    BoundedSettings,
    Confidence,
    MonitorContext,
    PaneSettings,
    Window,
)
from sketchd.monitors.views import GroupView, MonitorView, WindowView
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

_FINEST_MORRIS = 0.1
"""Counters grow as 1 / error², and this already takes thousands for each pane."""


class CountSettings(PaneSettings, BoundedSettings):
    """Counts records, or sums a field."""

    type: Literal["count"]
    windows: AnyWindows = (Window("5m", 5 * MINUTE),)
    """Sliding windows to report, each a duration, `all`, or the last records: `10000 records`."""
    weight: FieldPath | None = None
    """A numeric field to sum, in place of counting records."""
    error: Annotated[float, Field(ge=DGIM.MIN_ERROR, le=0.5)] = 0.01
    """The error to stay within, relative to the answer."""
    lateness: Duration = MINUTE
    """How late a record may come without widening the bounds. A later one still counts."""
    algorithm: Literal["dgim", "morris"] = "dgim"
    """`dgim` has bounds that always hold. Only `morris` uses `panes` and `confidence`."""
    confidence: Confidence = 0.99
    """The probability that the bounds of `morris` contain the truth."""

    @model_validator(mode="after")
    def _check_algorithm(self) -> Self:
        unused = "panes" if self.algorithm == "dgim" else "lateness"
        if unused in self.model_fields_set:
            raise SettingError(f"{self.algorithm} has no {unused}: remove the key", unused)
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


class Count(Monitor[CountSettings]):
    """The two algorithms keep their windows differently, so each is a subclass."""

    SETTINGS = CountSettings
    FAMILIES = (WINDOW_EVENTS, EVENTS)

    def __new__(cls, name: str, settings: CountSettings, context: MonitorContext) -> Any:
        return object.__new__(MorrisCount if settings.algorithm == "morris" else HistogramCount)


class HistogramCount(Count):
    def operands(self) -> tuple[Operand, ...]:
        return weight(self.settings.weight)

    def new_timeline(self) -> Histograms:
        settings = self.settings
        return Histograms.for_windows(settings.windows, settings.error, settings.lateness)

    def load_timeline(self, data: bytes) -> Histograms:
        return self.new_timeline().load(data)

    def update(self, group: Group, cell: Cell) -> None:
        group.timeline.add(cell)

    def group_samples(self, group: GroupView, view: MonitorView) -> Iterable[Sample]:
        yield EVENTS.sample(sum(part.timeline.total for part in group.parts if part.own))
        for window in self.settings.windows if group.has_windows else ():
            yield WINDOW_EVENTS.sample(weigh(group.parts, window), window=window.label)

    def guarantee(self) -> str:
        return f"±{percent(self.settings.error)}; the bounds always hold"


class MorrisCount(PaneMonitor[CountSettings, Morris], Count):
    @cached_property
    def _blank(self) -> Morris:
        return Morris.for_error(max(self.settings.error, _FINEST_MORRIS), self.settings.confidence)

    def new_sketch(self) -> Morris:
        return self._blank.copy()

    def horizon(self, now: int) -> None:  # type: ignore[override]
        """The total counts a record that is too old for every window."""

    def add(self, sketch: Morris, cell: Cell) -> None:
        sketch.update(cell.count)

    def update(self, group: Group, cell: Cell) -> None:
        group.counters["events"] += cell.count
        super().update(group, cell)

    def samples(self, view: MonitorView) -> Iterable[Sample]:
        yield from super().samples(view)
        for group in view.groups:
            yield EVENTS.sample(group.counters["events"]).under(group.labels)

    def window_samples(self, window: WindowView[Morris]) -> Iterable[Sample]:
        confidence = self.settings.confidence
        yield WINDOW_EVENTS.sample(window.growing(lambda sketch: sketch.estimate(confidence)))

    def guarantee(self) -> str:
        error, confidence = self.settings.error, self.settings.confidence
        return relative_guarantee("morris", error, max(error, _FINEST_MORRIS), confidence)
