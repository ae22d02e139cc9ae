"""A snapshot as plain JSON data, for the API, the status page and ``replay``."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sketchd.metrics.series import Sample
from sketchd.metrics.snapshot import MonitorReport, Snapshot


def as_json(snapshot: Snapshot) -> dict[str, Any]:
    return {
        "time": snapshot.time,
        "monitors": [monitor_as_json(monitor) for monitor in snapshot.monitors],
        "health": [series_as_json(sample) for sample in snapshot.health],
        "rejections": [_plain(rejection._asdict()) for rejection in snapshot.rejections],
    }


def monitor_as_json(monitor: MonitorReport) -> dict[str, Any]:
    return {
        "name": monitor.name,
        "type": monitor.kind,
        "description": monitor.description,
        "streams": [*monitor.streams],
        "guarantee": monitor.guarantee,
        "ready": monitor.ready,
        "series": [series_as_json(sample) for sample in monitor.samples],
        "details": _plain(monitor.details),
        **({"past": monitor.past} if monitor.past else {}),
    }


def series_as_json(sample: Sample) -> dict[str, Any]:
    series: dict[str, Any] = {"name": sample.family.name, "labels": {**sample.labels}}
    series["value"] = _number(sample.value)
    if sample.bounds is not None:
        series["lower"], series["upper"] = map(_number, sample.bounds)
    return series


def _number(value: float) -> float | None:
    """JSON has no infinity and no NaN."""
    if (number := float(value)).is_integer():
        return int(number) if -(2**53) < number < 2**53 else number
    return number if math.isfinite(number) else None


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, np.generic | np.ndarray):
        return _plain(value.tolist())
    return _number(value) if isinstance(value, float) else value
