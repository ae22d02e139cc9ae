"""Every monitor type. To add one, write its file and list it here."""

from typing import Any

from sketchd.monitors.base import Monitor
from sketchd.monitors.bloom import Bloom
from sketchd.monitors.distinct import Distinct
from sketchd.monitors.settings import MonitorSettings, Surroundings
from sketchd.monitors.top import Top

MONITOR_TYPES: tuple[type[Monitor[Any]], ...] = (
    Distinct,
    Top,
    Bloom,
)


def create(name: str, settings: MonitorSettings, surroundings: Surroundings) -> Monitor[Any]:
    """Make a monitor. This reads its files, and raises UsageError if one is unusable."""
    kind = next(kind for kind in MONITOR_TYPES if type(settings) is kind.SETTINGS)
    return kind(name, settings, surroundings)
