"""Every monitor type. To add one, write its file and list it here."""

from typing import Any, get_args

from sketchd.monitors.base import Monitor
from sketchd.monitors.bloom import Bloom
from sketchd.monitors.clusters import Clusters
from sketchd.monitors.count import Count
from sketchd.monitors.distinct import Distinct
from sketchd.monitors.first_seen import FirstSeen
from sketchd.monitors.forward import Forward
from sketchd.monitors.matching import Matching
from sketchd.monitors.moment import Moment
from sketchd.monitors.near_duplicates import NearDuplicateTexts
from sketchd.monitors.overlap import Overlap
from sketchd.monitors.quantiles import Quantiles
from sketchd.monitors.reconcile import Reconcile
from sketchd.monitors.sample import RecordSample
from sketchd.monitors.sequence import Sequence
from sketchd.monitors.settings import MonitorSettings, Surroundings
from sketchd.monitors.stats import Stats
from sketchd.monitors.top import Top

MONITOR_TYPES: tuple[type[Monitor[Any]], ...] = (
    Distinct,
    Top,
    Count,
    Bloom,
    Stats,
    Quantiles,
    Moment,
    FirstSeen,
    RecordSample,
    Overlap,
    Forward,
    NearDuplicateTexts,
    Reconcile,
    Sequence,
    Clusters,
    Matching,
)


def create(name: str, settings: MonitorSettings, surroundings: Surroundings) -> Monitor[Any]:
    """Make a monitor. This reads its files, and raises UsageError if one is unusable."""
    kind = next(kind for kind in MONITOR_TYPES if type(settings) is kind.SETTINGS)
    return kind(name, settings, surroundings)


def type_name(kind: type[Monitor[Any]]) -> str:
    """What the YAML's ``type`` calls it."""
    return str(get_args(kind.SETTINGS.model_fields["type"].annotation)[0])
