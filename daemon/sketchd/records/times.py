"""Records' event times."""

from __future__ import annotations

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from sketchd.arrays import Bytes, Ints, Mask
from sketchd.kafka.batch import RawBatch
from sketchd.records import _text
from sketchd.records.columns import Column, Kind
from sketchd.records.rejections import Reason
from sketchd.records.settings import TimeSettings
from sketchd.settings import MINUTE

_LOCAL, _INVALID = 1, 2
_DECIMALS = {None: -1, "s": 0, "ms": 3, "us": 6, "ns": 9}
_EPOCH = datetime(1970, 1, 1)
_LAST_MINUTE = (datetime(9999, 12, 30) - _EPOCH) // timedelta(minutes=1)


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
        _mark(rejections, states == _INVALID, Reason.INVALID_TIME)
        if settings.timezone:
            local = states == _LOCAL
            times[local] -= _offsets(times[local], ZoneInfo(settings.timezone))
    _mark(rejections, times < 0, Reason.INVALID_TIME)
    return times


def reject_after(latest: int, times: Ints, rejections: Bytes) -> None:
    _mark(rejections, times > latest, Reason.FUTURE_TIME)


def _mark(rejections: Bytes, rows: Mask, reason: Reason) -> None:
    if rows.any():
        rejections[rows & (rejections == 0)] = reason


def _offsets(local: Ints, zone: ZoneInfo) -> Ints:
    """A time that the clocks repeat or skip gets the offset from before they changed."""
    minutes, codes = np.unique(np.minimum(local // MINUTE, _LAST_MINUTE), return_inverse=True)
    offsets = [zone.utcoffset(_EPOCH + timedelta(minutes=minute)) for minute in minutes.tolist()]
    millis = [(offset or timedelta()) // timedelta(milliseconds=1) for offset in offsets]
    return np.array(millis, np.int64)[codes]
