"""The two dashboards: one for a configuration, and a general one that discovers monitors."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Any

from grafana_foundation_sdk.builders.dashboard import (
    Dashboard,
    DatasourceVariable,
    QueryVariable,
    Row,
)
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as models

from sketchd.dashboard import health
from sketchd.dashboard.charts import DATA_SOURCE, Panel
from sketchd.dashboard.monitors import panels
from sketchd.dashboard.queries import Scope, selector
from sketchd.dashboard.subject import Subject
from sketchd.metrics.health import MONITOR_INFO
from sketchd.monitors.base import Monitor
from sketchd.monitors.catalogue import MONITOR_TYPES, type_name
from sketchd.monitors.pane_monitor import PaneMonitor

_WIDTH, _HEIGHT = 24, 8
_OPEN_TYPES = ("distinct", "top", "count", "bloom")


def for_monitors(title: str, monitors: Mapping[str, Monitor[Any]]) -> str:
    # Importing it again replaces the dashboard of that title.
    uid = f"sketchd-{hashlib.sha256(title.encode()).hexdigest()[:12]}"
    replicated = any(monitor.context.state_topic for monitor in monitors.values())
    has_ranges = any(not monitor.why_no_ranges() for monitor in monitors.values())
    board = _Board(title, uid, has_ranges, [health.shards()] if replicated else [])
    for name, monitor in monitors.items():
        settings = monitor.settings
        subject = Subject(
            name,
            Scope((f'monitor="{name}"',), (*settings.group_labels,)),
            [family for family, most in monitor.most_samples().items() if most],
            monitor.UNGROUPED,
            not monitor.why_no_ranges(),
            [window.label for window in settings.all_windows],
            getattr(settings, "bounds", True),
            [*getattr(settings, "steps", ())],
        )
        about = " ".join(settings.description.split()) or settings.type
        board.add(Row(f"{name}: {about} ({monitor.guarantee()})"), panels(subject))
    return board.text()


def general() -> str:
    """Each type has a row, whose panels Grafana repeats for every monitor of that type."""
    board = _Board("sketchd", "sketchd", True, [health.shards(), health.monitor_list()])
    for kind in sorted(MONITOR_TYPES, key=lambda kind: type_name(kind) not in _OPEN_TYPES):
        name = type_name(kind)
        found = _variable(name, selector(MONITOR_INFO.name, f'kind="{name}"'), "monitor")
        everything = models.VariableOption(selected=True, text="All", value="$__all")
        found.multi(True).include_all(True).current(everything)
        board.dashboard.with_variable(found.hide(models.VariableHide.HIDE_VARIABLE))
        scope = Scope((f'monitor=~"${name}"',), None)
        has_ranges = issubclass(kind, PaneMonitor)
        subject = Subject(f"${name}", scope, kind.FAMILIES, kind.UNGROUPED, has_ranges)
        repeated = panels(subject._replace(absence=f"No {name} monitor has a value"))
        for panel in repeated:
            panel.repeat(name).repeat_direction("h").max_per_row(3)
        board.add(Row(f"{name} monitors"), repeated, across=1, collapsed=name not in _OPEN_TYPES)
    return board.text()


class _Board:
    def __init__(
        self, title: str, uid: str, has_ranges: bool, more_health: Sequence[Panel]
    ) -> None:
        self._ids = count(1)
        self.dashboard = board = Dashboard(title).uid(uid).tags(["sketchd"]).editable()
        board.refresh("30s").time("now-1h", "now").tooltip(models.DashboardCursorSync.CROSSHAIR)
        board.with_variable(
            DatasourceVariable("datasource").label("Data source").type("prometheus")
        )
        board.with_variable(_variable("job", MONITOR_INFO.name, "job").label("Job"))
        board.with_row(Row("Health").id(next(self._ids)))
        figures, graphs = health.figures(), [*health.graphs(), *more_health]
        figures += [health.remote_read()] if has_ranges else []
        for panel in (*self._sized(figures, 8, height=3), *self._sized(graphs, 4, height=7)):
            board.with_panel(panel)

    def add(self, row: Row, members: list[Panel], across: int = 3, collapsed: bool = False) -> None:
        row.id(next(self._ids))
        # Grafana keeps a collapsed row's panels inside it, and an open row's after it.
        if not collapsed:
            self.dashboard.with_row(row)
        for panel in self._sized(members, across, _HEIGHT):
            (row if collapsed else self.dashboard).with_panel(panel)
        if collapsed:
            self.dashboard.with_row(row)

    def text(self) -> str:
        return json.dumps(self.dashboard.build(), cls=JSONEncoder, indent=2) + "\n"

    def _sized(self, members: list[Panel], across: int, height: int) -> Iterator[Panel]:
        """Full lines of at most ``across`` panels, as even as they can be."""
        lines = -(-len(members) // across)
        for line in range(lines):
            own = members[len(members) * line // lines : len(members) * (line + 1) // lines]
            for place, panel in enumerate(own):
                width = _WIDTH * (place + 1) // len(own) - _WIDTH * place // len(own)
                yield panel.id(next(self._ids)).span(width).height(height)


def _variable(name: str, series: str, label: str) -> QueryVariable:
    variable = QueryVariable(name).datasource(DATA_SOURCE).query(f"label_values({series}, {label})")
    variable.sort(models.VariableSort.ALPHABETICAL_ASC)
    return variable.refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
