"""The base of monitor types whose windows are rings of mergeable sketches."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

from sketchd.arrays import Ints
from sketchd.metrics.series import Sample
from sketchd.monitors.base import Monitor
from sketchd.monitors.feed import Cell
from sketchd.monitors.groups import Group, Summary
from sketchd.monitors.panes import Layout, Panes, Shape
from sketchd.monitors.settings import PaneSettings
from sketchd.monitors.views import MonitorView, WindowView

SettingsT = TypeVar("SettingsT", bound=PaneSettings)
SketchT = TypeVar("SketchT", bound=Summary)


class PaneMonitor(Monitor[SettingsT], Generic[SettingsT, SketchT]):
    @abstractmethod
    def new_sketch(self) -> SketchT:
        """The empty sketch of one pane."""

    def add(self, sketch: SketchT, cell: Cell) -> None:
        cast(Any, sketch).update(*cell.values)

    @abstractmethod
    def window_samples(self, window: WindowView[SketchT]) -> Iterable[Sample]:
        """A window's series, without the ``window`` and ``by`` labels. It may be empty."""

    def window_details(self, window: WindowView[SketchT]) -> dict[str, Any] | None:
        return None

    @cached_property
    def _empty(self) -> SketchT:
        return self.new_sketch()

    @cached_property
    def _layout(self) -> Layout:
        lengths = sorted(window.length for window in self.settings.windows)
        shapes = tuple(Shape.of(length, self.settings.panes) for length in lengths)
        return Layout(shapes, self.new_sketch, self.context.max_future)

    def new_timeline(self) -> Panes:
        return Panes(self._layout)

    def load_timeline(self, data: bytes) -> Panes:
        return Panes.from_bytes(data, self._layout, cast(Any, self._empty).from_bytes)

    def horizon(self, now: int) -> int:
        return self._layout.shapes[-1].start(now)

    def edges(self, now: int, oldest: int, newest: int) -> Ints:
        return self._layout.edges(now, oldest, newest)

    def update(self, group: Group, cell: Cell) -> None:
        group.timeline.add(cell, self.add)

    def samples(self, view: MonitorView) -> Iterable[Sample]:
        for labels, window in self._windows(view):
            labels = {"window": window.window.label, **labels}
            for sample in self.window_samples(window):
                yield sample.under(labels)

    def details(self, view: MonitorView) -> list[dict[str, Any]]:
        return [
            {"window": window.window.label, "group": labels, **details}
            for labels, window in self._windows(view)
            if (details := self.window_details(window)) is not None
        ]

    def _windows(self, view: MonitorView) -> Iterator[tuple[dict[str, str], WindowView[SketchT]]]:
        for group in view.groups:
            if group.has_windows:
                for window in self.settings.windows:
                    yield group.labels, WindowView(group, window, view.now, self.new_sketch)
