"""The exact answers, and the accuracy that every contestant must reach.

Everyone keeps panes, so a window may start up to a twelfth of its length early or late. A value
must lie between the exact answers for those two starts, give or take the sketch's error.
"""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.ordinary import traffic
from benchmarks.ordinary.job import FALSE_POSITIVE_RATE, LENGTHS, QUANTILES, TOP, WINDOWS, Answer
from benchmarks.ordinary.traffic import COUNTRIES, ROUTES, STATUSES, Events

USERS_ERROR = 0.04
"""Five standard errors of a sketch that is within 2% at 99%: a run checks thousands of values."""
PAGES_ERROR = 0.001
REQUESTS_ERROR = 0.01
LATENCY_ERROR = 0.0101

Limit = tuple[str, float, float, float]
"""What a value is, the value, and the least and the most that it may be."""


def require_right(
    title: str, answer: Answer, events: Events, end: int | None = None, rank_error: float = 0
) -> None:
    if found := mistakes(answer, events, end, rank_error):
        raise SystemExit(f"{title} has {len(found)} wrong values: {'; '.join(found[:5])}")


def mistakes(
    answer: Answer, events: Events, end: int | None = None, rank_error: float = 0
) -> list[str]:
    """Windows end at ``end``, or else at the newest event."""
    limits = _limits(answer, events, end or int(events.times[-1]), rank_error)
    return [
        f"{what} is {found:g}, not between {low:g} and {high:g}"
        for what, found, low, high in limits
        if not low <= found <= high
    ]


def _limits(answer: Answer, events: Events, end: int, rank_error: float) -> Iterator[Limit]:
    yield "events", answer["events"], len(events), len(events)
    blocked = int((events.clients < traffic.BLOCKED_CLIENTS).sum())
    false_hits = 1.5 * FALSE_POSITIVE_RATE * (len(events) - blocked) + 20
    yield "blocked", answer["blocked"], blocked, blocked + false_hits

    def rows(window: str, twelfths: int) -> slice:
        start = end - LENGTHS[window] * twelfths // 12
        return slice(int(np.searchsorted(events.times, start, "right")), None)

    for monitor, windows in WINDOWS.items():
        for window in windows:
            given = answer[monitor].get(window, {}), events, rows(window, 11), rows(window, 13)
            limits = _latency(*given, rank_error) if monitor == "latency" else _OF[monitor](*given)
            for what, *numbers in limits:
                yield f"{monitor} in {window}, {what},", *numbers


def _users(found: Answer, events: Events, inner: slice, outer: slice) -> Iterator[Limit]:
    def exact(rows: slice) -> np.ndarray:
        country_of = np.full(traffic.USERS, len(COUNTRIES))
        country_of[events.users[rows]] = events.countries[rows]
        return np.bincount(country_of, minlength=len(COUNTRIES) + 1)[:-1]

    for name, low, high in zip(COUNTRIES, exact(inner), exact(outer), strict=True):
        yield name, found.get(name, 0), low * (1 - USERS_ERROR) - 1, high * (1 + USERS_ERROR) + 1


def _pages(found: Answer, events: Events, inner: slice, outer: slice) -> Iterator[Limit]:
    low, high = (
        np.bincount(events.pages[rows], minlength=traffic.PAGES) for rows in (inner, outer)
    )
    slack = PAGES_ERROR * high.sum()
    leaders = np.argpartition(-high, 2 * TOP)[: 2 * TOP]
    first_unlisted = np.sort(high[leaders])[-TOP - 1]
    must_be_listed = {int(each) for each in leaders if low[each] - slack > first_unlisted + slack}
    listed = {int(page.rpartition("/")[2]) for page in found}
    yield "the number listed", len(found), TOP, TOP
    for number in listed | must_be_listed:
        page = traffic.page(number)
        yield page, found.get(page, 0), low[number] - slack, high[number] + slack


def _requests(found: Answer, events: Events, inner: slice, outer: slice) -> Iterator[Limit]:
    names = [f"{route} {status}" for route in ROUTES for status in STATUSES]
    groups = events.routes * len(STATUSES) + events.statuses
    lows, highs = (np.bincount(groups[rows], minlength=len(names)) for rows in (inner, outer))
    for name, low, high in zip(names, lows, highs, strict=True):
        yield name, found.get(name, 0), low * (1 - REQUESTS_ERROR), high * (1 + REQUESTS_ERROR)


def _latency(
    found: Answer, events: Events, inner: slice, outer: slice, rank_error: float
) -> Iterator[Limit]:
    for number, route in enumerate(ROUTES):
        fewest, most = (
            -np.sort(-events.latencies[rows][events.routes[rows] == number])
            for rows in (inner, outer)
        )
        if not len(fewest):
            continue
        for q, value in zip(QUANTILES, found.get(route, [0] * len(QUANTILES)), strict=True):
            # How many values lie above the quantile. Definitions of its rank differ by one.
            most_above = math.ceil((1 - q + rank_error) * len(most)) + 1
            fewest_above = max(0, math.floor((1 - q - rank_error) * len(fewest)) - 1)
            low = fewest[most_above] if most_above < len(fewest) else most[-1]
            high = most[fewest_above]
            yield f"{route} at {q}", value, low * (1 - LATENCY_ERROR), high * (1 + LATENCY_ERROR)


_OF = {"users": _users, "pages": _pages, "requests": _requests}
