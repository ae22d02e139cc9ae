"""The base of monitor types that answer yes or no for each value, and count both answers."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

from sketchd.metrics.series import Family, Sample
from sketchd.monitors.base import Monitor, SettingsT, Sums
from sketchd.monitors.feed import Feed
from sketchd.monitors.views import GroupView, MonitorView


class YesNoMonitor(Monitor[SettingsT]):
    """A feed's first value is a Mask of the answers."""

    ANSWERS: ClassVar[Family]
    RESULTS: ClassVar[tuple[str, str]]
    """That family's ``result`` label for yes and for no."""

    def __init_subclass__(cls) -> None:
        cls.COUNTERS = cls.RESULTS

    def counts(self, feed: Feed, sums: Sums) -> Sequence[Any]:
        yes = sums(feed.values[0])
        return yes, sums(None) - yes

    def group_samples(self, group: GroupView, view: MonitorView) -> Iterable[Sample]:
        totals = zip(self.RESULTS, group.totals, strict=True)
        return [Sample(self.ANSWERS, {"result": result}, total) for result, total in totals]

    def most_samples(self) -> dict[Family, int]:
        return super().most_samples() | {self.ANSWERS: len(self.RESULTS)}
