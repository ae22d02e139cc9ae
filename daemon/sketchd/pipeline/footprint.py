"""The most memory and series that a configuration can take, whatever the traffic."""

from typing import Any, NamedTuple

from sketchd.monitors.base import Monitor
from sketchd.monitors.memory import max_state_bytes


class Footprint(NamedTuple):
    state_bytes: int
    series: int


def footprint(monitor: Monitor[Any]) -> Footprint:
    """Over all shards, each of which may hold different groups."""
    settings, shards = monitor.settings, monitor.context.shards
    state = shards * max_state_bytes(monitor)
    state += 0 if monitor.filter is None else monitor.filter.nbytes
    # Windows list the heaviest of all shards' groups, and counters every one of them.
    counted = shards * (settings.group_limit - 1) + 1
    groups = dict.fromkeys(monitor.FAMILIES, counted) | dict.fromkeys(monitor.UNGROUPED, 1)
    groups |= {each: settings.group_limit for each in groups if "window" in each.labels}
    twins = 3 if getattr(settings, "bounds", True) else 1
    series = sum(
        count * (twins if family.bounded else 1) * groups[family]
        for family, count in monitor.most_samples().items()
    )
    return Footprint(state, series)
