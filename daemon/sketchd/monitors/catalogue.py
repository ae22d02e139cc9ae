"""Every monitor type. To add one, write its file and list it here."""

from typing import Any, get_args

from sketchd.monitors.base import Monitor
from sketchd.monitors.settings import MonitorContext, MonitorSettings
from sketchd.monitors.types.bloom import Bloom
from sketchd.monitors.types.clusters import Clusters
from sketchd.monitors.types.count import Count
from sketchd.monitors.types.distinct import Distinct
from sketchd.monitors.types.first_seen import FirstSeen
from sketchd.monitors.types.forward import Forward
from sketchd.monitors.types.funnel import StepFunnel
from sketchd.monitors.types.histogram import Histogram
from sketchd.monitors.types.matching import Matching
from sketchd.monitors.types.moment import Moment
from sketchd.monitors.types.near_duplicates import NearDuplicateTexts
from sketchd.monitors.types.overlap import Overlap
from sketchd.monitors.types.quantiles import Quantiles
from sketchd.monitors.types.reconcile import Reconcile
from sketchd.monitors.types.sample import RecordSample
from sketchd.monitors.types.sequence import Sequence
from sketchd.monitors.types.stats import Stats
from sketchd.monitors.types.top import Top

MONITOR_TYPES: tuple[type[Monitor[Any]], ...] = (
    Distinct,
    Top,
    Count,
    Bloom,
    Stats,
    Quantiles,
    Histogram,
    StepFunnel,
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


def create(name: str, settings: MonitorSettings, context: MonitorContext) -> Monitor[Any]:
    """Make a monitor. This reads its files, and raises UsageError if one is unusable."""
    kind = next(kind for kind in MONITOR_TYPES if type(settings) is kind.SETTINGS)
    return kind(name, settings, context)


def type_name(kind: type[Monitor[Any]]) -> str:
    """What the YAML's ``type`` calls it."""
    return str(get_args(kind.SETTINGS.model_fields["type"].annotation)[0])
