"""What one monitor can say about any stretch of time, worked out a pane at a time."""

from __future__ import annotations

from collections.abc import Callable, Collection, Generator, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeVar, runtime_checkable

from sketchd.metrics.series import Sample
from sketchd.monitors.base import Monitor
from sketchd.monitors.offsets import NEVER
from sketchd.monitors.pane_monitor import PaneMonitor
from sketchd.monitors.timeline.selection import Listing
from sketchd.monitors.views import MonitorView
from sketchd.monitors.windows import Span

T = TypeVar("T")

Work = Generator[None, None, T]
"""A job for the state thread. Wherever it yields, other jobs may run."""


@runtime_checkable
class RemembersItems(Protocol):
    """A type that says yes or no of an item, with no regard to time."""

    def look_up(self, view: MonitorView, item: bytes) -> dict[str, bool]: ...


class Answer(NamedTuple):
    coverage: float
    samples: list[Sample]
    details: list[dict[str, Any]]


@dataclass(frozen=True)
class Past:
    """It is the state thread's, and must be ``frozen`` before any work on it yields."""

    monitor: Monitor[Any]
    view: MonitorView
    time: int
    """The wall time at which it was taken."""
    ready: bool
    coverage: Callable[[Span], float]
    publish: Callable[[Iterable[Sample]], list[Sample]]

    @property
    def now(self) -> int:
        """Where windows end. On the event clock they end nowhere until the first record."""
        return self.time if self.view.now == NEVER else self.view.now

    def frozen(self) -> Past:
        states = [state.copy() for state in self.view.states]
        labels = [*self.monitor.settings.group_labels]
        return replace(self, view=MonitorView(states, labels, self.view.now))

    def listing(self, by: Collection[str] | None) -> Listing:
        return self.view.listing if by is None else self.view.regrouped(by)

    def can_answer(self, span: Span) -> bool:
        return self.ready and self.view.can_answer(0, self.monitor.needs(span))

    def coverage_of(self, span: Span) -> float:
        return self.coverage(self.monitor.needs(span)) if self.can_answer(span) else 0

    def answer(
        self,
        span: Span,
        listing: Listing,
        labels: dict[str, str],
        item: str | None = None,
        details: bool = False,
    ) -> Work[Answer]:
        """A span of which nothing is known has no series, where zeros would mislead."""
        monitor = self.monitor
        assert isinstance(monitor, PaneMonitor)
        if not self.can_answer(span):
            return Answer(0, [], [])
        selection = yield from monitor.reading(self.view, span, listing)
        coverage = self.coverage_of(span)
        if not coverage and not selection.counts.any():
            return Answer(0, [], [])
        if selection.counts[-1]:  # panes outlast the windows, and so the groups that are listed
            selection.listing = listing._replace(has_rest=True)
        key = None if item is None else as_key(item)
        samples = [sample for _, sample in monitor.labelled_samples(selection, labels, key)]
        described = [
            {**labels, "group": listing.labels[row], **each}
            for row, each in (monitor.selection_details(selection) if details else ())
        ]
        yield
        return Answer(coverage, self.publish(samples), described)

    @property
    def answers_items(self) -> bool:
        return isinstance(self.monitor, PaneMonitor) and self.monitor.ANSWERS_ITEMS


def as_key(item: str) -> bytes:
    """A command's argument need not be UTF-8."""
    return item.encode(errors="surrogateescape")


def finish(work: Work[T]) -> T:
    """Do it all at once, where nothing else waits."""
    try:
        while True:
            next(work)
    except StopIteration as end:
        result: T = end.value
        return result
