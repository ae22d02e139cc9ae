"""What a monitor type provides. Grouping, filters, checkpoints and reloads are done for it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from sketchd.arrays import Ints
from sketchd.metrics.series import Family, Sample
from sketchd.monitors.feed import Cell, Feed
from sketchd.monitors.groups import Group, Summary, Timeline
from sketchd.monitors.inputs import Input, Operand
from sketchd.monitors.settings import MonitorContext, MonitorSettings
from sketchd.monitors.views import GroupView, MonitorView
from sketchd.records.conditions import KeyFilter
from streamsketch import Sketch

SettingsT = TypeVar("SettingsT", bound=MonitorSettings)

_NO_EDGES = np.empty(0, np.int64)


class Monitor(ABC, Generic[SettingsT]):
    """A monitor's behaviour. Its state is held apart, so that it can outlive an edit.

    State has three optional parts: a summary that all groups share, and for each group exact
    counters and a timeline. Most types need only panes: see ``PaneMonitor``.
    """

    SETTINGS: ClassVar[type[MonitorSettings]]
    FAMILIES: ClassVar[tuple[Family, ...]]
    UNGROUPED: ClassVar[tuple[Family, ...]] = ()
    """Those of the families that describe the whole monitor, and so have no ``by`` labels."""

    filter: KeyFilter | None = None
    """A filter that other monitors' ``where`` may name."""

    def __init__(self, name: str, settings: SettingsT, context: MonitorContext) -> None:
        self.name = name
        self.settings = settings
        self.context = context

    # What it reads.

    def operands(self) -> tuple[Operand, ...]:
        """What each record must have. Their values come in this order in a feed or a cell."""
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

    def new_timeline(self) -> Timeline | None:
        return None

    def load_timeline(self, data: bytes) -> Timeline:
        """Raises ValueError for bytes that are not a timeline of this monitor."""
        raise ValueError(f"{self.name} has no windows")

    # How it counts.

    def horizon(self, now: int) -> int | None:
        """The time at or before which a record can change nothing, and is skipped."""
        return None

    def prepare(self, feed: Feed, shared: Any) -> Feed:
        """Work on a whole feed, in the stream's order, before it is cut into cells."""
        return feed

    def edges(self, now: int, oldest: int, newest: int) -> Ints:
        """Ascending times that no cell may lie across."""
        return _NO_EDGES

    @abstractmethod
    def update(self, group: Group, cell: Cell) -> None: ...

    # What it says.

    def samples(self, view: MonitorView) -> Iterable[Sample]:
        """Every series, without the ``monitor`` label."""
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

    def most_samples(self) -> dict[Family, int]:
        """The most samples of each family for one group. Bounds do not count here."""
        windows = len(self.settings.all_windows)
        return {family: windows if "window" in family.labels else 1 for family in self.FAMILIES}
