"""Days, weeks and months in one time zone."""

from __future__ import annotations

from datetime import UTC, date, datetime, time, timedelta
from functools import cache, lru_cache
from typing import Literal
from zoneinfo import ZoneInfo

Period = Literal["day", "week", "month"]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


class Calendar:
    """Days are numbered as by ``date.toordinal``, so that day 1 is a Monday."""

    def __init__(self, zone: str) -> None:
        self.zone = ZoneInfo(zone)
        self.day_start = lru_cache(maxsize=4096)(self._day_start)

    def _day_start(self, day: int) -> int:
        """Midnight, or the end of a clock change that skips it."""
        return self.instant(datetime.combine(date.fromordinal(day), time()))

    def instant(self, moment: datetime) -> int:
        """Epoch milliseconds. A time without an offset is local."""
        return (moment.replace(tzinfo=moment.tzinfo or self.zone) - _EPOCH) // _MILLISECOND

    def local(self, instant: int) -> datetime:
        return (_EPOCH + instant * _MILLISECOND).astimezone(self.zone)

    def day_of(self, instant: int) -> int:
        day = self.local(instant).toordinal()
        # Where clocks go back across midnight, the new day has begun all the same.
        return day + (instant >= self.day_start(day + 1))

    def start(self, period: Period, instant: int, later: int = 0) -> int:
        """The start of the period that holds an instant, or of one some periods ``later``."""
        day = self.day_of(instant)
        if period == "month":
            today = date.fromordinal(day)
            year, month = divmod(12 * today.year + today.month - 1 + later, 12)
            return self.day_start(date(year, month + 1, 1).toordinal())
        return self.day_start(day + later if period == "day" else day - (day - 1) % 7 + 7 * later)


@cache
def calendar_of(zone: str) -> Calendar:
    return Calendar(zone)
