"""The widths that panes may have, and where their edges lie.

Each width divides the next, and all start afresh at local midnight, so a clock change stretches or
trims the last panes of its day.
"""

from bisect import bisect
from itertools import chain, pairwise

from sketchd.monitors.calendar import Calendar
from sketchd.settings import DAY, HOUR, MINUTE, SECOND

WIDTHS = (
    *(1, 5, 10, 50, 100, 500),
    *(SECOND * each for each in (1, 5, 10, 30)),
    *(MINUTE * each for each in (1, 5, 15, 30)),
    *(HOUR * each for each in (1, 2, 6, 12)),
    *(DAY * each for each in (1, 4, 16, 64, 256)),
)

_SAME_IN_EVERY_ZONE = 15 * MINUTE


def widest(at_most: float) -> int:
    return WIDTHS[max(bisect(WIDTHS, at_most) - 1, 0)]


def edge_before(calendar: Calendar, width: int, time: int) -> int:
    """The start of the pane that holds a time."""
    if width <= _SAME_IN_EVERY_ZONE:
        return time - time % width
    day = calendar.day_of(time)
    if width >= DAY:
        return calendar.day_start(day - day % (width // DAY))
    return time - (time - calendar.day_start(day)) % width


def edges_around(calendar: Calendar, width: int, oldest: int, newest: int) -> list[int]:
    """The edges of the panes that hold two times, and of those between them."""
    if width <= _SAME_IN_EVERY_ZONE:
        return [*range(oldest - oldest % width, newest + width + 1, width)]
    days, step = (calendar.day_of(oldest), calendar.day_of(newest)), max(width // DAY, 1)
    numbers = range(days[0] - days[0] % step, days[1] + step + 1, step)
    edges = [*map(calendar.day_start, numbers)]
    if width < DAY:
        within = (range(start, end, width) for start, end in pairwise(edges))
        edges = [*chain.from_iterable(within), edges[-1]]
    return edges[bisect(edges, oldest) - 1 : bisect(edges, newest) + 1]
