"""The most memory and series that a configuration can take, whatever the traffic."""

from typing import Any, NamedTuple

from sketchd.monitors.base import Monitor
from sketchd.monitors.state import max_state_bytes


class Footprint(NamedTuple):
    state_bytes: int
    series: int


def footprint(monitor: Monitor[Any]) -> Footprint:
    """Over all shards, each of which may hold different groups."""
    settings, shards = monitor.settings, monitor.context.shards
    state = shards * max_state_bytes(monitor)
    state += 0 if monitor.filter is None else monitor.filter.nbytes
    groups = shards * (settings.group_limit - 1) + 1
    twins = 3 if getattr(settings, "bounds", True) else 1
    series = sum(
        count * (twins if family.bounded else 1) * (1 if family in monitor.UNGROUPED else groups)
        for family, count in monitor.most_samples().items()
    )
    return Footprint(state, series)
