"""What a monitor type provides. Grouping, filters, checkpoints and reloads are done for it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

from sketchd.arrays import Floats, Ints, Mask
from sketchd.metrics.series import Family, Sample
from sketchd.monitors.calendar import calendar_of
from sketchd.monitors.feed import Feed
from sketchd.monitors.groups import Summary
from sketchd.monitors.inputs import Input, Operand
from sketchd.monitors.offsets import NEVER
from sketchd.monitors.settings import MonitorContext, MonitorSettings
from sketchd.monitors.timeline.layout import Demand, Level
from sketchd.monitors.timeline.timeline import Timeline
from sketchd.monitors.views import GroupView, MonitorView
from sketchd.monitors.windows import Span
from sketchd.records.conditions import KeyFilter
from streamsketch import Sketch

SettingsT = TypeVar("SettingsT", bound=MonitorSettings)

Sums = Callable[[Ints | Mask | None], Any]
"""Adds up an amount for each update, or else 1, into an array with an integer for each group."""


class Monitor(ABC, Generic[SettingsT]):
    """A monitor's behaviour. Its state is held apart, so that it can outlive an edit.

    State has four optional parts: a timeline of panes, a summary that all groups share, and for
    each group exact counters and a summary. Most types need only panes: see ``PaneMonitor``.
    """

    SETTINGS: ClassVar[type[MonitorSettings]]
    FAMILIES: ClassVar[tuple[Family, ...]]
    UNGROUPED: ClassVar[tuple[Family, ...]] = ()
    """Those of the families that describe the whole monitor, and so have no ``by`` labels."""
    COUNTERS: tuple[str, ...] = ()
    """The names of each group's exact counters, in the order that checkpoints hold them."""
    ONLY_GROWS: ClassVar[bool] = False
    """Whether no further record can lessen a bounded series."""

    filter: KeyFilter | None = None
    """A filter that other monitors' ``where`` may name."""

    def __init__(self, name: str, settings: SettingsT, context: MonitorContext) -> None:
        self.name = name
        self.settings = settings
        self.context = context
        self.calendar = calendar_of(context.timezone)

    # What it reads.

    def operands(self) -> tuple[Operand, ...]:
        """What each record must have. Their values come in this order in a feed."""
        return ()

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        stream = self.context.stream(self.settings.stream)
        return (Input(stream, self.settings.where, self.operands()),)

    # What it stores.

    def new_shared(self) -> Summary | None:
        return None

    def load_shared(self, data: bytes) -> Summary:
        return Sketch.from_bytes(data)

    def new_summary(self, demand: Demand) -> Summary | None:
        """A group's own summary, which must also have ``expire(floor, position) -> is_live``."""
        return None

    def load_summary(self, data: bytes) -> Summary:
        """Raises ValueError for bytes that are not a summary of this monitor."""
        raise ValueError(f"{self.name} keeps no summary for each group")

    def new_timeline(self) -> Timeline | None:
        return None

    def levels(self) -> Sequence[Level]:
        """How far back it looks, and how finely."""
        return ()

    @cached_property
    def demand(self) -> Demand:
        in_records = any(window.in_records for window in self.settings.all_windows)
        return Demand(tuple(self.levels()), self.settings.group_limit - 1, in_records)

    def floor(self, demand: Demand, now: int) -> int:
        """The time from which a monitor with no timeline keeps records, to meet a demand."""
        return NEVER

    # How it counts.

    def horizon(self, now: int) -> int:
        """The time before which a record is too old for every window."""
        return NEVER

    def prepare(self, feed: Feed, shared: Any) -> Feed:
        """Work on a whole feed, in the stream's order, before it is divided among groups."""
        return feed

    def weights(self, feed: Feed) -> Floats | None:
        """What each update weighs, if not 1."""
        return None

    def counts(self, feed: Feed, sums: Sums) -> Sequence[Any]:
        """What a feed adds to each of the ``COUNTERS``."""
        return ()

    @property
    def counter_labels(self) -> Sequence[str]:
        """The label values of its counter series, if the settings choose them."""
        return ()

    def summarize(self, summary: Any, feed: Feed) -> None:
        """Add one group's updates to its summary."""
        raise NotImplementedError

    # What it says.

    def samples(self, view: MonitorView) -> Iterable[Sample]:
        """Every series. One that lacks the ``monitor`` label is copied to give it that."""
        for group in view.groups:
            for sample in self.group_samples(group, view):
                yield sample.under(group.labels) if group.labels else sample

    def group_samples(self, group: GroupView, view: MonitorView) -> Iterable[Sample]:
        """A group's series, without the ``by`` labels."""
        return ()

    def details(self, view: MonitorView) -> list[dict[str, Any]]:
        """What does not fit a metric, as JSON objects for the API and the status page."""
        return []

    @abstractmethod
    def guarantee(self) -> str:
        """The error in a few words, for ``sketchd check``. It says if ``error`` is out of reach."""

    def allowing_for(self, sample: Sample, unseen: float) -> Sample:
        """A sample whose bounds hold whatever some further updates, not yet readable, may be."""
        assert sample.bounds is not None
        lower, upper = sample.bounds
        bounds = lower if self.ONLY_GROWS else -math.inf, upper + unseen * self.most_growth
        return Sample(sample.family, sample.labels, sample.value, bounds)

    @property
    def most_growth(self) -> float:
        """The most that one update can add to a bounded series."""
        return math.inf

    def needs(self, span: Span) -> Span:
        """The time that must have been read for an answer about a span to be whole."""
        return span

    def why_no_ranges(self) -> str | None:
        """Why it cannot answer about a past range, unless it can."""
        return f"a {self.settings.type} monitor keeps counters and no past: use increase() on them"

    def most_samples(self) -> dict[Family, int]:
        """The most samples of each family for one group. Bounds do not count here."""
        windows = len(self.settings.all_windows)
        return {family: windows if "window" in family.labels else 1 for family in self.FAMILIES}
