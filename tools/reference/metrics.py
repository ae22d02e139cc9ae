"""docs/metrics.md, from the families that the code declares."""

from sketchd.metrics import health
from sketchd.metrics.series import Family
from sketchd.monitors.catalogue import MONITOR_TYPES, type_name
from sketchd.monitors.settings import GroupedSettings
from tools.reference.markdown import document, table

_INTRODUCTION = """
# Metrics

`/metrics` serves these families in the Prometheus text format. Their names are fixed, and a
monitor's name is the `monitor` label, so one dashboard and one set of alerts fit every
configuration.

- ± marks a family with `_lower` and `_upper` twins, which have the same labels and enclose the
  truth. A monitor's `bounds` key switches them on or off.
- … stands for the monitor's `by` labels.
- After a start, a monitor's series are withheld until it has caught up, because a counter restored
  below its last scraped value would read as a reset.
- Every replica serves the whole stream's values. Combine replicas with `max`, never with `sum`.
"""
_PROCESS = """
On Linux, the usual `process_*` families follow, for CPU time, memory and open files.
"""
_HEADINGS = ("series", "kind", "labels", "meaning")


def page() -> str:
    monitors = [
        (
            f"[`{type_name(kind)}`](monitors.md#{type_name(kind)})",
            *_row(
                family, issubclass(kind.SETTINGS, GroupedSettings) and family not in kind.UNGROUPED
            ),
        )
        for kind in MONITOR_TYPES
        for family in dict.fromkeys(
            filter(None, (f for each in kind.FAMILIES for f in (each.part_of, each)))
        )
    ]
    return document(
        _INTRODUCTION,
        "## Monitors",
        table(("type", *_HEADINGS), monitors),
        "## sketchd itself",
        table(_HEADINGS, (_row(family, grouped=False) for family in health.FAMILIES)),
        _PROCESS,
    )


def _row(family: Family, grouped: bool) -> tuple[str, ...]:
    labels = ", ".join([*family.labels, "…"] if grouped else family.labels)
    name = f"`{family.name}` ±" if family.bounded else f"`{family.name}`"
    return name, family.kind, labels, family.help.replace("__other__", "`__other__`")
