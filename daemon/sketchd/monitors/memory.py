"""The memory that a monitor's state takes, and the most that it can take, whatever the traffic."""

from typing import Any

from sketchd.monitors.base import Monitor
from sketchd.monitors.groups import Groups, most_cells, most_former, most_outsiders
from sketchd.monitors.labels import LABEL_BYTES
from sketchd.monitors.pane_monitor import PaneMonitor
from sketchd.monitors.timeline._cells import CELL
from sketchd.monitors.timeline.blocks import most_blocks
from sketchd.monitors.timeline.layout import Layout
from sketchd.monitors.timeline.merges import MERGED_BYTES, PIECES
from sketchd.monitors.timeline.pane import PANE_OVERHEAD
from sketchd.monitors.timeline.pane_set import late_bytes, open_bytes, untidy_panes, waiting_bytes

_GROUP = 400
"""Bytes of arrays, index entries and Python objects for a group, besides its labels."""
_COUNTER = 48
_LABEL = 80
_LONGEST_LABEL = 4 * (LABEL_BYTES + 16)
"""Python may hold four bytes for each character."""
_CELL = 48 * 3 // 2 + 16 * 8
"""With the room that its array and its index keep for growth."""
_OUTSIDER = 24 * 2 + 16 * 8
_EMPTY_BANK = 1024
_FRAMING = 256


def groups_bytes(groups: Groups) -> int:
    labels = [*groups.labels, *(each.labels for each in groups.former.values())]
    texts = sum(len(text) + _LABEL for each in labels for text in each)
    return (_GROUP + _COUNTER * len(groups.ended)) * len(labels) + texts + groups.outsiders.nbytes


def pane_bytes(monitor: PaneMonitor[Any, Any]) -> int:
    """The most that one pane takes."""
    limit, blank = monitor.demand.groups, monitor.blank
    cell = _CELL + (0 if blank is None else blank.max_row_nbytes)
    fixed = PANE_OVERHEAD + (0 if blank is None else _EMPTY_BANK)
    return fixed + most_cells(limit) * cell + _outsiders_bytes(limit)


def _outsiders_bytes(limit: int) -> int:
    return 2 * most_outsiders(limit) * _OUTSIDER if limit else 0


def max_state_bytes(monitor: Monitor[Any]) -> int:
    """The most that ``nbytes`` of one shard's state can reach."""
    limit, labels = monitor.demand.groups, len(monitor.settings.group_labels)
    shared, summary = monitor.new_shared(), monitor.new_summary(monitor.demand)
    entries = limit + 1 + (most_former(limit) if limit else 0)
    group = _GROUP + labels * (_LABEL + _LONGEST_LABEL) + _COUNTER * len(monitor.COUNTERS)
    total = entries * group + _outsiders_bytes(limit) + 512
    total += (limit + 1) * summary.max_nbytes if summary else 0
    total += 0 if shared is None else shared.max_nbytes
    if isinstance(monitor, PaneMonitor):
        pane, layouts = pane_bytes(monitor), monitor.layouts(monitor.demand)
        total += sum(_open_bytes(each, pane) for each in layouts)
        total += min(
            PIECES * monitor.SPANS * len(monitor.time_windows) * pane,
            len(layouts) * (MERGED_BYTES + 2 * pane),
        )
        total += max_stored_bytes(monitor) + _closed_bytes(monitor) * most_blocks(layouts[-1])
    return int(total)


def max_stored_bytes(monitor: Monitor[Any]) -> int:
    """Of its panes, if they do not compress."""
    if not isinstance(monitor, PaneMonitor):
        return 0
    counts = [each.most_panes() + each.spare_panes for each in monitor.layouts(monitor.demand)]
    pane = pane_bytes(monitor)
    return _closed_bytes(monitor) * sum(count + untidy_panes(count, pane) for count in counts)


def _closed_bytes(monitor: PaneMonitor[Any, Any]) -> int:
    limit, cell = monitor.demand.groups, CELL.itemsize + monitor.most_stored_row_bytes
    outsiders = 2 * most_outsiders(limit) * 24 if limit else 0
    return PANE_OVERHEAD + _FRAMING + most_cells(limit) * cell + outsiders


def _open_bytes(layout: Layout, pane: int) -> int:
    """An open pane has this beside what a checkpoint has made of it, and so do late ones."""
    if not layout.levels:
        return pane
    count = layout.levels[0].reach // layout.finest + 1 + layout.most_ahead()
    late = late_bytes(pane) if len(layout.levels) + layout.keeps_all > 1 else 0
    untidy = untidy_panes(layout.most_panes(), pane) * pane
    return min(pane * count, open_bytes(pane) + pane) + untidy + late + waiting_bytes(pane)
