"""The base of monitor types whose windows are questions asked of a timeline."""

from __future__ import annotations

from collections.abc import Generator, Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from operator import itemgetter
from typing import Any, ClassVar, Generic, TypeVar, cast

from sketchd.arrays import Ints
from sketchd.metrics.series import Sample
from sketchd.monitors.accuracy import rounded_percent
from sketchd.monitors.base import Monitor
from sketchd.monitors.feed import Feed
from sketchd.monitors.offsets import FOREVER, NEVER
from sketchd.monitors.settings import WindowedSettings
from sketchd.monitors.timeline import layout
from sketchd.monitors.timeline.layout import Demand, Layout, Level
from sketchd.monitors.timeline.selection import Listing, Selection, WindowView
from sketchd.monitors.timeline.timeline import Timeline
from sketchd.monitors.views import MonitorView
from sketchd.monitors.windows import Span, Window
from sketchd.settings import MINUTE
from sketchd.sketch_internals import Bank, SketchBank

SettingsT = TypeVar("SettingsT", bound=WindowedSettings)
SketchT = TypeVar("SketchT")

RowSample = tuple[int, Sample]
"""A sample without its ``window`` and ``by`` labels, and the row of the selection it is of."""
Reading = Generator[None, None, Selection]
"""Each step takes in one pane, and the last returns the selection."""


class PaneMonitor(Monitor[SettingsT], Generic[SettingsT, SketchT]):
    """A type gives ``new_sketch`` and ``window_samples``, which run Python for each group.

    To run none, it gives a compiled ``new_bank`` and ``selection_samples`` instead.
    """

    LOSES_BY_MERGING: ClassVar[bool] = False
    """If so, a record is written to a pane of each width, and panes are not merged as they age."""
    ANSWERS_ITEMS: ClassVar[bool] = False
    """Whether ``labelled_samples`` takes an item, whose series it gives even if not listed."""
    SPANS: ClassVar[int] = 1
    """How many stretches of the timeline it reads for one window."""

    def new_sketch(self) -> SketchT:
        """The empty sketch of one group in one pane."""
        raise NotImplementedError

    def add(self, sketch: SketchT, feed: Feed) -> None:
        cast(Any, sketch).update(*feed.values)

    def window_samples(self, window: WindowView[SketchT]) -> Iterable[Sample]:
        """A window's series, without the ``window`` and ``by`` labels. It may be empty."""
        raise NotImplementedError

    def window_details(self, window: WindowView[SketchT]) -> dict[str, Any] | None:
        return None

    # All groups at once.

    def new_bank(self) -> Bank[Any] | None:
        return SketchBank(cast(Any, self.new_sketch))

    def write(self, bank: Bank[Any], rows: Ints | None, feed: Feed) -> None:
        if isinstance(bank, SketchBank):
            for row, part in feed.split(rows):
                self.add(bank.writable(row), part)
        else:
            bank.update(rows, *feed.values)

    def selection_samples(self, selection: Selection) -> Iterable[RowSample]:
        for row in self.rows(selection):
            for sample in self.window_samples(WindowView(selection, row)):
                yield row, sample

    @property
    def has_details(self) -> bool:
        return type(self).window_details is not PaneMonitor.window_details

    def selection_details(self, selection: Selection) -> Iterable[tuple[int, dict[str, Any]]]:
        if self.has_details:
            for row in self.rows(selection):
                if (details := self.window_details(WindowView(selection, row))) is not None:
                    yield row, details

    def rows(self, selection: Selection) -> Iterable[int]:
        """Those that are to have series."""
        return range(selection.size - (not selection.listing.has_rest))

    # The timeline.

    @cached_property
    def blank(self) -> Bank[Any] | None:
        return self.new_bank()

    @property
    def most_stored_row_bytes(self) -> int:
        """The most that one group's sketch takes in a closed pane, if it does not compress."""
        return 0 if self.blank is None else self.blank.max_row_nbytes

    def new_timeline(self) -> Timeline:
        return Timeline(self.blank)

    @property
    def panes(self) -> int:
        return int(getattr(self.settings, "panes", 1))

    @property
    def loses_by_merging(self) -> bool:
        return self.LOSES_BY_MERGING

    @cached_property
    def time_windows(self) -> list[Window]:
        return [window for window in self.settings.windows if not window.in_records]

    def levels(self) -> Sequence[Level]:
        levels = [layout.window_level(window, self.panes) for window in self.time_windows]
        sliding = [each for each in self.time_windows if each.period is None]
        if sliding and self.panes > 1 and not self.loses_by_merging:
            levels += layout.burst_levels([layout.window_level(w, self.panes) for w in sliding])
        if self.settings.history:
            levels += layout.history_levels(self.settings.history)
        return layout.essential(levels or [Level(MINUTE, MINUTE)])

    def layouts(self, demand: Demand) -> list[Layout]:
        sets = [[each] for each in demand.levels] if self.loses_by_merging else [[*demand.levels]]
        return [Layout(each, self.calendar, self.panes, self.context.max_future) for each in sets]

    @cached_property
    def _reach(self) -> int:
        return self.settings.reach

    def horizon(self, now: int) -> int:
        return NEVER if self._reach == FOREVER or now == NEVER else now - self._reach + 1

    def span(self, window: Window, now: int) -> Span:
        return window.span(now, self.calendar)

    def reading(
        self, view: MonitorView, span: Span, listing: Listing, name: Hashable | None = None
    ) -> Reading:
        """All that an answer about a span takes. With a name, it will soon be asked for again."""
        selection = view.selection(span, listing)
        yield from view.filling(selection, name)
        return selection

    # What it says.

    def samples(self, view: MonitorView) -> Iterable[Sample]:
        found = [each for asked in self._spans(view) for each in self._samples_of(view, *asked)]
        found.sort(key=itemgetter(0))
        return [sample for _, sample in found]

    def _samples_of(self, view: MonitorView, window: Window, span: Span) -> list[RowSample]:
        """The last answer stands until a record enters the window, or its edge passes one."""
        basis, (earlier, samples) = view.basis(span), self._answers.pop(window.label, (None, []))
        # A reading of the type's own may go by the time, too.
        if basis != earlier or type(self).reading is not PaneMonitor.reading:
            del samples  # or both would be in memory at once
            selection = self._selection(view, window, span)
            labels = {"monitor": self.name, "window": window.label}
            samples = self.labelled_samples(selection, labels)
        self._answers[window.label] = basis, samples
        return samples

    @cached_property
    def _answers(self) -> dict[str, tuple[object, list[RowSample]]]:
        return {}

    def details(self, view: MonitorView) -> list[dict[str, Any]]:
        if not self.has_details:
            return []
        return [
            {"window": window.label, "group": selection.listing.labels[row], **details}
            for window, span in self._spans(view)
            for selection in [self._selection(view, window, span)]
            for row, details in self.selection_details(selection)
        ]

    def labelled_samples(
        self, selection: Selection, labels: dict[str, str], item: bytes | None = None
    ) -> list[RowSample]:
        if item is not None:
            raise NotImplementedError
        groups = [labels | group for group in selection.listing.labels]
        return [(row, each.under(groups[row])) for row, each in self.selection_samples(selection)]

    def _spans(self, view: MonitorView) -> Iterator[tuple[Window, Span]]:
        """Of the windows that can be answered."""
        for window in self.time_windows:
            needed = self.needs(span := self.span(window, view.now))
            if view.can_answer(window.length + span.start - needed.start, needed):
                yield window, span

    def _selection(self, view: MonitorView, window: Window, span: Span) -> Selection:
        return _finished(self.reading(view, span, view.listing, window.label))

    def why_no_ranges(self) -> str | None:
        return None

    @property
    def edge(self) -> float:
        """The greatest share of a window that can lie in the pane across its edge."""
        sliding = [each for each in self.time_windows if not each.period and each.length < FOREVER]
        widths = (layout.window_level(each, self.panes).width / each.length for each in sliding)
        return max(widths, default=0.0)

    def with_edge(self, guarantee: str) -> str:
        """A sketch's own error, and what the window's edge adds to it."""
        if not self.edge:
            return guarantee
        return (
            f"{guarantee}; the edge adds up to {rounded_percent(self.edge)} of a window's records"
        )


def _finished(reading: Reading) -> Selection:
    try:
        while True:
            next(reading)
    except StopIteration as end:
        return cast(Selection, end.value)
