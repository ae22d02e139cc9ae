"""The base of monitor types that answer yes or no for each value, and count both answers."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from sketchd.metrics.series import Family, Sample
from sketchd.monitors.base import Monitor, SettingsT
from sketchd.monitors.feed import Cell
from sketchd.monitors.groups import Group
from sketchd.monitors.views import GroupView, MonitorView


class YesNoMonitor(Monitor[SettingsT]):
    """A cell's first value is a Mask of the answers."""

    ANSWERS: ClassVar[Family]
    RESULTS: ClassVar[tuple[str, str]]
    """That family's ``result`` label for yes and for no. Checkpoints hold these names."""

    def update(self, group: Group, cell: Cell) -> None:
        (yes, no), count = self.RESULTS, int(np.count_nonzero(cell.values[0]))
        group.counters[yes] += count
        group.counters[no] += cell.count - count

    def group_samples(self, group: GroupView, view: MonitorView) -> Iterable[Sample]:
        return [self.ANSWERS.sample(group.counters[each], result=each) for each in self.RESULTS]

    def most_samples(self) -> dict[Family, int]:
        return super().most_samples() | {self.ANSWERS: len(self.RESULTS)}
