"""Records' event times."""

from __future__ import annotations

import re
import time
from zoneinfo import ZoneInfo

import numpy as np

from sketchd.arrays import Bytes, Ints, Mask
from sketchd.kafka.batch import RawBatch
from sketchd.records import _text
from sketchd.records.columns import Column, Kind
from sketchd.records.rejections import Reason
from sketchd.records.settings import TimeSettings
from sketchd.records.zones import local_offsets, named_offsets
from sketchd.settings import DAY
from streamsketch import Items

LOCAL, INVALID, IN_NAMED_ZONE = 1, 2, 3
_DECIMALS = {None: -1, "s": 0, "ms": 3, "us": 6, "ns": 9}
_QUOTED_BYTES = 64
_DATES_AS_NUMBERS = {
    (
        36_526,
        54_789,
    ): "a spreadsheet's serial date: save the column as text, as in 2024-03-04 09:50",
    (20_000_101, 20_991_231): "a date: set the time's `format` to '%Y%m%d'",
}
"""As seconds, these would be in 1970."""


def kafka_times(batch: RawBatch, rejections: Bytes) -> Ints:
    """The records' own timestamps. Marks those that have none."""
    _mark(rejections, batch.timestamps < 0, Reason.MISSING_TIME)
    return batch.timestamps


def field_times(column: Column, settings: TimeSettings, batch: RawBatch, rejections: Bytes) -> Ints:
    """The times in a column. Marks the records whose time is missing or cannot be read."""
    layout = (settings.format or "").encode()
    times, states = _text.times(column.items, layout, _DECIMALS[settings.unit], batch.timestamps)
    if states.any():
        _mark(rejections, column.kinds == Kind.MISSING, Reason.MISSING_TIME)
        zone = ZoneInfo(settings.timezone) if settings.timezone else None
        if zone:
            local = states == LOCAL
            times[local] -= local_offsets(times[local], zone)
        if len(named := ((states == IN_NAMED_ZONE) & (rejections == 0)).nonzero()[0]):
            names = np.zeros(len(named), np.uint64)
            _text.times(column.items[named], layout, -1, batch.timestamps[named], names)
            offsets, unknown = named_offsets(times[named], names, zone)
            times[named] -= offsets
            states[named[unknown]] = INVALID
        _mark(rejections, states == INVALID, Reason.INVALID_TIME)
    if len(times) and times.min() < 365 * DAY:
        _mark(rejections, times < 0, Reason.INVALID_TIME)
        for least, most in () if settings.unit or settings.format else _DATES_AS_NUMBERS:
            numbers = _text.numbers(column.items)
            _mark(rejections, (numbers >= least) & (numbers <= most), Reason.INVALID_TIME)
    return times


def time_fault(value: Items, settings: TimeSettings, reason: Reason) -> str:
    """Why one record's time was refused, with the likely fix."""
    [text], [number] = value, _text.numbers(value)
    subject = f"{settings.field} {text[:_QUOTED_BYTES].decode(errors='replace')!r}"
    if reason == Reason.FUTURE_TIME:
        return f"{subject} is more than max_future ahead of the clock"
    for (least, most), meaning in _DATES_AS_NUMBERS.items():
        if least <= number <= most:
            return f"{subject} looks like {meaning}. If it is seconds, set the time's `unit`"
    layout, now = (settings.format or "").encode(), np.array([time.time_ns() // 10**6])
    if _text.times(value, layout, -1, now)[1][0] == IN_NAMED_ZONE:
        return f"{subject} has an unknown or ambiguous zone: set the time's `timezone`"
    if not layout and (found := re.match(rb"\d\d?([/.-])\d\d?\1\d{4}", text)):
        example = found[1].decode().join(["%d", "%m", "%Y %H:%M:%S"])
        return f"{subject} may start with the day or the month: set a `format`, as in {example!r}"
    return f"{subject} is not a time from 1970 on; if it should be, set the time's `format`"


def reject_after(latest: int, times: Ints, rejections: Bytes) -> None:
    _mark(rejections, times > latest, Reason.FUTURE_TIME)


def _mark(rejections: Bytes, rows: Mask, reason: Reason) -> None:
    if rows.any():
        rejections[rows & (rejections == 0)] = reason
