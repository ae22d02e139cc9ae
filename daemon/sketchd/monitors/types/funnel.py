"""Of the users who took a first step, how many took each later one, in order and in time?"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sketchd.arrays import Ints
from sketchd.metrics.series import Family
from sketchd.monitors.accuracy import at_confidence
from sketchd.monitors.feed import Feed
from sketchd.monitors.inputs import Filters, Input, Key, OperandValues
from sketchd.monitors.offsets import FOREVER
from sketchd.monitors.pane_monitor import PaneMonitor, Reading, RowSample
from sketchd.monitors.references import CheckedWhere
from sketchd.monitors.settings import BoundedSettings, Confidence, KeyFields, WindowedSettings
from sketchd.monitors.timeline import layout
from sketchd.monitors.timeline.layout import Level
from sketchd.monitors.timeline.selection import Listing, Selection, WindowView
from sketchd.monitors.views import MonitorView
from sketchd.monitors.windows import Span
from sketchd.records.records import Records
from sketchd.records.where import Where
from sketchd.settings import Duration, SettingError
from sketchd.sketch_internals import within
from streamsketch import Estimate, Funnel, Items

FUNNEL = Family(
    "sketchd_funnel",
    "Users who entered the funnel in the window, and reached the step.",
    ("monitor", "window", "step"),
    bounded=True,
)

_PANES = 6
"""Every event has its time, so there is no edge. But a wide pane's other users thin the sample."""
_STORED_USER_BYTES = 10 + 18 * 12
"""A hash, and its share of the events, each of which is a gap in time and some steps."""


class FunnelSettings(WindowedSettings, BoundedSettings):
    """Counts the users who take some steps, in order and within a time."""

    PRESENTATION: ClassVar[frozenset[str]] = WindowedSettings.PRESENTATION | {
        "within",
        "confidence",
    }

    type: Literal["funnel"]
    field: KeyFields
    """The field that tells users apart. A list makes a compound key."""
    steps: dict[Annotated[str, Field(min_length=1, max_length=100)], CheckedWhere]
    """The steps in order, each a name and a `where` that its records pass."""
    within: Annotated[Duration, Field(ge=1)]
    """How long after the first step the others may come."""
    capacity: Annotated[int, Field(ge=16, le=2**22)] = 4096
    """How many users are followed. With more than that, they are a sample."""
    confidence: Confidence = 0.99
    """The probability that the bounds contain the truth."""

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        if not 2 <= len(self.steps) <= Funnel.MAX_STEPS:
            example = "{view: {event: view}, paid: {event: purchase}}"
            raise SettingError(f"give 2 to {Funnel.MAX_STEPS} steps, as in {example}", "steps")
        if "step" in self.by:
            fix = f"name it, as in by: {{my_label: {self.by['step']}}}"
            raise SettingError(f"the label step is taken by the funnel: {fix}", "by")
        return self

    def meaning(self) -> dict[str, Any]:
        """The steps' order matters, and their names do not."""
        return super().meaning() | {"steps": [each.identity() for each in self.steps.values()]}


@dataclass(frozen=True)
class Events:
    """Each update's user, and a bit for each step that it takes."""

    users: Items
    steps: Ints

    def __getitem__(self, index: Ints | slice) -> Events:
        return Events(self.users[index], self.steps[index])


@dataclass(frozen=True)
class Steps:
    """A key and the steps that its record passes, as Events."""

    paths: tuple[str, ...]
    steps: tuple[Where, ...]

    def read(self, records: Records, filters: Filters) -> OperandValues:
        column, users, _ = Key(self.paths).read(records, filters)
        bits = np.zeros(len(users), np.int64)
        for place, step in enumerate(self.steps):
            passing = records.matches(step, filters)
            bits |= 1 << place if passing is None else column.spread(passing) * np.int64(1 << place)
        if column.kinds.any():  # a record that takes no step needs no user
            column = replace(column, kinds=column.kinds * (bits != 0))
        return OperandValues(column, Events(users, bits))


class _Followed(Selection):
    """It goes on for ``within`` after the span in which users are to enter."""

    def __init__(self, entry: Span, monitor: StepFunnel, listing: Listing) -> None:
        end = min(entry.end + monitor.settings.within, FOREVER)
        super().__init__(Span(entry.start, end), listing, monitor.blank)
        self.entry = entry


class StepFunnel(PaneMonitor[FunnelSettings, Funnel]):
    SETTINGS = FunnelSettings
    FAMILIES = (FUNNEL,)
    ONLY_GROWS = True

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        settings, steps = self.settings, tuple(self.settings.steps.values())
        fields = tuple(sorted({path for step in steps for path in step.fields}))
        stream = self.context.stream(settings.stream)
        return (Input(stream, settings.where, (Steps(settings.field, steps),), fields),)

    def new_sketch(self) -> Funnel:
        """Steps are matched only when asked, so what is stored has no ``within``."""
        return Funnel(len(self.settings.steps), 0, self.settings.capacity)

    @property
    def most_stored_row_bytes(self) -> int:
        return self.settings.capacity * _STORED_USER_BYTES + 500

    @property
    def panes(self) -> int:
        return _PANES

    def levels(self) -> Sequence[Level]:
        levels = [layout.window_level(window, _PANES) for window in self.time_windows]
        history = layout.history_levels(self.settings.history) if self.settings.history else []
        return layout.essential([*levels, *history])

    def prepare(self, feed: Feed, shared: None) -> Feed:
        return feed.skip(feed.values[0].steps == 0, None)

    def add(self, sketch: Funnel, feed: Feed) -> None:
        sketch.update(feed.values[0].users, feed.times, feed.values[0].steps)

    @property
    def most_growth(self) -> float:
        return 1

    def reading(
        self, view: MonitorView, span: Span, listing: Listing, name: Hashable | None = None
    ) -> Reading:
        selection = _Followed(span, self, listing)
        yield from view.filling(selection, name)
        return selection

    def selection_samples(self, selection: Selection) -> Iterable[RowSample]:
        assert isinstance(selection, _Followed)
        question = *selection.entry, self.settings.confidence
        for row in self.rows(selection):
            window = WindowView[Funnel](selection, row)
            reached = surely = self._timed(window.own).reached(*question)
            if _may_hold_others(selection, row):
                surely = self._timed(window.inside).reached(*question)
            for step, own, sure in zip(self.settings.steps, reached, surely, strict=True):
                users = within(own.value, min(sure.lower, own.upper), own.upper + window.missed)
                yield row, FUNNEL.sample(users, step=step)

    @property
    def has_details(self) -> bool:
        return True

    def selection_details(self, selection: Selection) -> Iterable[tuple[int, dict[str, Any]]]:
        assert isinstance(selection, _Followed)
        for row in self.rows(selection):
            window = WindowView[Funnel](selection, row)
            shares = self._timed(window.own).conversion(*selection.entry, self.settings.confidence)
            if window.missed or _may_hold_others(selection, row):
                shares[1:] = [Estimate(each.value, 0.0, 1.0) for each in shares[1:]]
            steps = [
                {"step": step, "conversion": None if math.isnan(share) else share}
                | {"lower": lower, "upper": upper}
                for step, (share, lower, upper) in zip(self.settings.steps, shares, strict=True)
            ]
            yield row, {"steps": steps}

    def _timed(self, stored: Funnel) -> Funnel:
        funnel = stored.copy()
        funnel.within = self.settings.within
        return funnel

    def most_samples(self) -> dict[Family, int]:
        return {FUNNEL: len(self.settings.steps) * len(self.settings.windows)}

    def guarantee(self) -> str:
        sample = f"a sample of that many, with bounds {at_confidence(self.settings.confidence)}"
        return f"exact up to {self.settings.capacity:,} users; then {sample}"


def _may_hold_others(selection: Selection, row: int) -> bool:
    """Whether it is ``__other__``, and may have events of a listed group."""
    return row == selection.size - 1 and bool(selection.overflow.counts[0])
