"""The times at which PromQL will look at a series, which the protocol only hints at."""

import re

from sketchd.monitors.timeline.grid import WIDTHS, widest
from sketchd.serve.parameters import LATEST, Refusal
from sketchd.serve.remote_read.messages import Hints, Query
from sketchd.settings import MINUTE, SECOND

MOST_TIMES = 11_001
"""As many as Prometheus allows a range query."""

_LOOKBACK = 5 * MINUTE
_POINTS = 300
"""About how many samples a selector such as ``x[1d]`` gets."""


def sample_times(query: Query, now: int, user_agent: str) -> list[int]:
    """Rising. Every sample is true at its own time, so one that is not needed does no harm."""
    step, function, span = query.hints or Hints(0, "", max(query.end - query.start, 0))
    if span > 0:
        needed = max((min(query.end, now) - query.start) / _POINTS, SECOND)
        step = min(next((each for each in WIDTHS if each >= needed), WIDTHS[-1]), widest(span / 2))
        return [*_grid(query.start + -query.start % step, min(query.end, now), step)]
    if step <= 0:
        # A dashboard's range may end in the future, as "today" does.
        time = min(query.end, now) if function == "series" else query.end
        return [time] if max(query.start, 0) <= time <= LATEST else []
    first = min(query.start + _lookback(query.start, user_agent), query.end)
    last = min(query.end, max(now + step, first))
    times = {*_grid(first, last, step)}
    if step > _LOOKBACK:
        # A subquery looks like a range query, but is evaluated at multiples of its step.
        times.update(_grid(first + -first % step, last, step))
    return sorted(times)


def _lookback(start: int, user_agent: str) -> int:
    """How long before its first step a query starts. Version 3 leaves out one millisecond."""
    if version := re.match(r"Prometheus/(\d{1,3})\.", user_agent):
        return _LOOKBACK - (int(version[1]) >= 3)
    return _LOOKBACK - bool(start % SECOND)


def _grid(first: int, last: int, step: int) -> range:
    times = range(max(first, first % step), min(last, LATEST) + 1, step)
    if len(times) > MOST_TIMES:
        raise Refusal("step", f"the limit is {MOST_TIMES:,} steps: take a longer step")
    return times
