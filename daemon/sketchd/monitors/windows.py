"""The windows that a monitor reports, and the stretch of time that each is at a given moment."""

import re
from typing import Any, NamedTuple

from sketchd.monitors.calendar import Calendar, Period
from sketchd.monitors.offsets import FOREVER, NEVER
from sketchd.settings import DAY, HOUR, nearest, parse_duration


class Span(NamedTuple):
    """The times from ``start`` up to, but not including, ``end``."""

    start: int
    end: int


ALL_TIME = Span(NEVER, FOREVER)


class Window(NamedTuple):
    label: str
    length: int
    """Milliseconds, or records; FOREVER for ``all``. Of a calendar window, its furthest reach."""
    in_records: bool = False
    period: Period | None = None
    previous: bool = False
    """Whether it is the period before the one under way."""

    def span(self, now: int, calendar: Calendar) -> Span:
        """A sliding window leaves out its start and includes ``now``."""
        if self.length == FOREVER or self.in_records:
            return ALL_TIME
        if self.period is None:
            return Span(now - self.length + 1, now + 1)
        if now == NEVER:  # the event clock, before the first record
            return Span(NEVER, NEVER)
        start = calendar.start(self.period, now)
        if self.previous:
            return Span(calendar.start(self.period, now, -1), start)
        return Span(start, now + 1)


_CLOCK_CHANGE = 2 * HOUR
CALENDAR_WINDOWS = {
    window.label: window
    for window in (
        Window("today", DAY + _CLOCK_CHANGE, period="day"),
        Window("yesterday", 2 * DAY + _CLOCK_CHANGE, period="day", previous=True),
        Window("this_week", 7 * DAY + _CLOCK_CHANGE, period="week"),
        Window("last_week", 14 * DAY + _CLOCK_CHANGE, period="week", previous=True),
        Window("this_month", 31 * DAY + _CLOCK_CHANGE, period="month"),
        Window("last_month", 62 * DAY + _CLOCK_CHANGE, period="month", previous=True),
    )
}


def parse_window(text: Any) -> Window:
    if text == "all":
        return Window("all", FOREVER)
    if isinstance(text, str) and text[:1].isalpha():
        if text in CALENDAR_WINDOWS:
            return CALENDAR_WINDOWS[text]
        if near := nearest(text, CALENDAR_WINDOWS):
            raise ValueError(f"{text!r} is not a window: did you mean {near}?")
    if isinstance(text, str) and (match := re.fullmatch(r"([0-9]{1,15}) ?records?", text.strip())):
        window = Window(text.strip(), int(match[1]), in_records=True)
    else:
        length = parse_duration(text)
        window = Window(text.strip(), length)
    if window.length == 0:
        raise ValueError("a window cannot be empty: give it a length, as in 5m")
    return window
