"""The offsets of local times, and of times that name their zone by an abbreviation."""

from __future__ import annotations

from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from sketchd.arrays import Hashes, Ints, Mask
from sketchd.settings import MINUTE

_EPOCH = datetime(1970, 1, 1)
_LAST_MINUTE = (datetime(9999, 12, 30) - _EPOCH) // timedelta(minutes=1)
_LAST_YEAR_OF_RULES = 2037


def local_offsets(local: Ints, zone: ZoneInfo) -> Ints:
    """A time that the clocks repeat or skip gets the offset from before they changed."""
    minutes, codes = np.unique(np.minimum(local // MINUTE, _LAST_MINUTE), return_inverse=True)
    offsets = [_offset(_moment(minute).replace(tzinfo=zone)) for minute in minutes.tolist()]
    return np.array(offsets, np.int64)[codes]


def named_offsets(local: Ints, names: Hashes, zone: ZoneInfo | None) -> tuple[Ints, Mask]:
    """The offsets, and where there is none, because the name is unknown or ambiguous.

    A name means what it does in ``zone``, or else what it does in every zone that uses it.
    """
    spellings, spelt = np.unique(names, return_inverse=True)
    minutes = np.clip(local // MINUTE, 0, _LAST_MINUTE)
    pairs, codes = np.unique(minutes * len(spellings) + spelt, return_inverse=True)
    texts = [name.to_bytes(8, "little").rstrip(b"\0").decode() for name in spellings.tolist()]
    offsets = [
        _named_offset(_moment(pair // len(texts)), texts[pair % len(texts)], zone)
        for pair in pairs.tolist()
    ]
    unknown = np.array([offset is None for offset in offsets], np.bool_)
    return np.array([offset or 0 for offset in offsets], np.int64)[codes], unknown[codes]


def _named_offset(moment: datetime, name: str, zone: ZoneInfo | None) -> int | None:
    if zone is not None:
        nearby = [moment, moment.replace(fold=1), *_seasons(moment.year)]
        for each in (each.replace(tzinfo=zone) for each in nearby):
            if (each.tzname() or "").upper() == name:
                return _offset(each)
    offsets = _meanings(min(moment.year, _LAST_YEAR_OF_RULES)).get(name, set())
    return min(offsets) if len(offsets) == 1 else None


@lru_cache(maxsize=128)
def _meanings(year: int) -> dict[str, set[int]]:
    meanings: dict[str, set[int]] = {}
    for zone in _all_zones():
        for moment in (each.replace(tzinfo=zone) for each in _seasons(year)):
            meanings.setdefault((moment.tzname() or "").upper(), set()).add(_offset(moment))
    return meanings


@lru_cache(maxsize=1)
def _all_zones() -> list[ZoneInfo]:
    return [ZoneInfo(name) for name in available_timezones() if "/" in name]


def _seasons(year: int) -> list[datetime]:
    return [datetime(year, 1, 15), datetime(year, 7, 15)]


def _moment(minute: int) -> datetime:
    return _EPOCH + timedelta(minutes=minute)


def _offset(moment: datetime) -> int:
    return (moment.utcoffset() or timedelta()) // timedelta(milliseconds=1)
