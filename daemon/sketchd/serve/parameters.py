"""The parameters of a question about the past: its range, steps, labels and item."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import count, islice, pairwise, takewhile
from typing import NamedTuple

from sketchd.errors import UsageError
from sketchd.monitors.calendar import Calendar, Period
from sketchd.monitors.windows import Span
from sketchd.settings import DAY, did_you_mean, parse_duration

MOST_STEPS = 1500

_NAMES = ("from", "to", "step", "by", "item")
_PERIODS: dict[str, Period] = {"d": "day", "w": "week", "mo": "month"}
LATEST = 7_258_118_400_000
"""The start of the year 2200."""
_FEWEST_DIGITS = 11
"""Fewer are more likely seconds, or a date with no hyphens, than milliseconds in early 1970."""


class Refusal(UsageError):
    """A question that is malformed, past a limit, or not one for this monitor."""

    def __init__(self, parameter: str, problem: str) -> None:
        super().__init__(f"{parameter}: {problem}")
        self.parameter = parameter


class Question(NamedTuple):
    """As it was written. What it means depends on the monitor's clock and time zone."""

    start: str | None = None
    end: str | None = None
    step: str | None = None
    by: str | None = None
    item: str | None = None

    @classmethod
    def of(cls, parameters: Iterable[tuple[str, str]]) -> "Question":
        given: dict[str, str] = {}
        for name, value in parameters:
            if name not in _NAMES:
                problem = f"there is no such parameter: {did_you_mean(name, _NAMES)}"
                raise Refusal(name[:100], problem)
            if name in given and name != "by":
                raise Refusal(name, "it is given twice")
            given[name] = f"{given[name]},{value}" if name in given else value
        return cls(*map(given.get, _NAMES))

    @property
    def parameters(self) -> dict[str, str]:
        return {name: value for name, value in zip(_NAMES, self, strict=True) if value is not None}

    def check_form(self, now: int, calendar: Calendar) -> None:
        if self.start is None and (self.end is not None or self.step is not None):
            raise Refusal("from", "`to` and `step` need it: give a start, such as -7d")
        for parameter, text in (("from", self.start), ("to", self.end)):
            _instant(parameter, "now" if text is None else text, now, calendar)
        if self.step is not None:
            _edges(self.step, now, calendar)

    def span(self, now: int, calendar: Calendar) -> Span | None:
        """None asks about the monitor's own windows."""
        if self.start is None:
            return None
        start = _instant("from", self.start, now, calendar)
        end = _instant("to", "now" if self.end is None else self.end, now, calendar)
        if start >= end and self.end is None:
            raise Refusal("from", f"it must be before now, which is {shown(now, calendar)}")
        if start >= end:
            raise Refusal("to", "it must be after `from`; a range does not include its end")
        return Span(start, end)

    def steps(self, span: Span, calendar: Calendar) -> list[Span]:
        if self.step is None:
            return []
        edges = takewhile(span.end.__gt__, _edges(self.step, span.start, calendar))
        inner = [*islice(filter(span.start.__lt__, edges), MOST_STEPS)]
        if len(inner) == MOST_STEPS:
            fix = "take a longer step or a shorter range"
            raise Refusal("step", f"the limit is {MOST_STEPS:,} steps: {fix}")
        return [Span(*ends) for ends in pairwise([span.start, *inner, span.end])]

    def labels(self, known: Iterable[str]) -> list[str] | None:
        """The ``by`` labels to keep. None keeps them all."""
        if self.by is None:
            return None
        names, known = [*filter(None, map(str.strip, self.by.split(",")))], [*known]
        for name in names:
            if name not in known:
                fix = did_you_mean(name, known) if known else "it has no groups"
                raise Refusal("by", f"the monitor has no label {name[:100]!r}: {fix}")
        return names


def shown(instant: int, calendar: Calendar) -> str:
    return calendar.local(instant).isoformat(timespec="seconds")


def _instant(parameter: str, text: str, now: int, calendar: Calendar) -> int:
    """Now's own millisecond has passed, so that ``-5m`` is the very window ``5m``."""
    text = text.strip()
    try:
        if text == "now":
            instant = now + 1
        elif text.startswith("-"):
            instant = max(now + 1 - parse_duration(text[1:]), 0)
        elif text.isdecimal():
            if (instant := int(text)) and len(text) < _FEWEST_DIGITS:
                raise ValueError
        else:
            # A URL turns the + of an offset into a space.
            written = re.sub(r"(:\d\d(?:[.,]\d+)?) (\d\d(?::?\d\d)?)$", r"\1+\2", text)
            written += "-01" * bool(re.fullmatch(r"\d{4}-\d\d", written))
            instant = calendar.instant(datetime.fromisoformat(written))
    except (ValueError, OverflowError):
        forms = "2026-03-01, 2026-03-01T14:00+01:00, epoch milliseconds or -3d"
        raise Refusal(parameter, f"{text[:100]!r} is not a time: write it as {forms}") from None
    if not -DAY <= instant <= LATEST:
        raise Refusal(parameter, f"{text[:100]!r} is not between the years 1970 and 2200")
    return instant


def _edges(step: str, start: int, calendar: Calendar) -> Iterator[int]:
    """Rising without end, from ``start`` or shortly before it."""
    if match := re.fullmatch(r"([1-9][0-9]{0,3}) ?(d|w|mo)", step.strip()):
        period = _PERIODS[match[2]]
        return (calendar.start(period, start, later) for later in count(0, int(match[1])))
    try:
        if not (length := parse_duration(step)):
            raise ValueError
    except ValueError:
        problem = f"{step[:100]!r} is not a step: write it as 15m, 1h, 1d, 1w or 1mo"
        raise Refusal("step", problem) from None
    return (
        count(start, length)
        if DAY % length or length == DAY
        else _on_the_clock(length, start, calendar)
    )


def _on_the_clock(length: int, start: int, calendar: Calendar) -> Iterator[int]:
    """As panes are, so that no step cuts one which is narrower than itself."""
    for day in count(calendar.day_of(start)):
        midnight = calendar.day_start(day)
        first = max(midnight, start - (start - midnight) % length)
        yield from range(first, calendar.day_start(day + 1), length)
