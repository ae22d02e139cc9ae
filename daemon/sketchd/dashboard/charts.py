"""The few kinds of panel that the dashboards are made of."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

from grafana_foundation_sdk.builders import bargauge, prometheus, stat, table, text, timeseries
from grafana_foundation_sdk.builders.common import (
    ReduceDataOptions,
    VizLegendOptions,
    VizTooltipOptions,
)
from grafana_foundation_sdk.builders.dashboard import FieldColor, ThresholdsConfig
from grafana_foundation_sdk.models import common, dashboard
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

DATA_SOURCE = dashboard.DataSourceRef(type_val="prometheus", uid="${datasource}")

Panel = timeseries.Panel | bargauge.Panel | stat.Panel | table.Panel | text.Panel
PanelT = TypeVar("PanelT", timeseries.Panel, bargauge.Panel, stat.Panel, table.Panel)


class Query(NamedTuple):
    expression: str
    legend: str = "__auto"


class Band(NamedTuple):
    name: str
    lower: str
    upper: str


def lines(
    title: str, queries: Sequence[Query], unit: str = "short", bands: Sequence[Band] = ()
) -> timeseries.Panel:
    legend = VizLegendOptions().show_legend(True).placement(common.LegendPlacement.BOTTOM)
    panel = timeseries.Panel().line_width(2).fill_opacity(0).legend(legend).unit(unit)
    panel.tooltip(VizTooltipOptions().mode(common.TooltipDisplayMode.MULTI))
    panel.show_points(common.VisibilityMode.NEVER)
    edges = []
    for band in bands:
        # Grafana finds the other edge of a band by its exact name.
        lower, upper = f"{band.name}: lower bound", f"{band.name}: upper bound"
        edges += [Query(band.lower, lower), Query(band.upper, upper)]
        edge = {
            "color": {"mode": "fixed", "fixedColor": "#8e9bb3"},
            "custom.lineWidth": 0,
            "custom.hideFrom": {"legend": True, "tooltip": False, "viz": False},
        }
        shading = {"custom.fillBelowTo": lower, "custom.fillOpacity": 25}
        panel.override_by_name(lower, _properties(edge))
        panel.override_by_name(upper, _properties(edge | shading))
    return _asking(panel, title, [*queries, *edges], instant=False)


def bars(title: str, query: Query) -> bargauge.Panel:
    panel = bargauge.Panel().orientation(common.VizOrientation.HORIZONTAL).min(0).unit("short")
    panel.display_mode(common.BarGaugeDisplayMode.BASIC).reduce_options(_latest())
    return _asking(panel.color_scheme(_blue()), title, [query], instant=True)


def listing(title: str, expression: str, ranked: bool) -> table.Panel:
    """A column for each label and, if ``ranked``, a bar for each value."""
    panel = table.Panel().title(title).datasource(DATA_SOURCE).color_scheme(_blue())
    target = prometheus.Dataquery().expr(expression).ref_id("A").instant()
    hidden = {"excludeByName": {"Time": True, "Value": not ranked}}
    panel.with_transformation(dashboard.DataTransformerConfig(id_val="organize", options=hidden))
    if ranked:
        gauge = {"custom.cellOptions": {"type": "gauge", "mode": "basic"}, "min": 0}
        panel.override_by_name("Value", _properties({**gauge, "unit": "short"}))
    return panel.with_target(target.format(PromQueryFormat.TABLE))


def figure(title: str, query: Query, unit: str, alarm: float | None = None) -> stat.Panel:
    """The latest value, in red from ``alarm`` up."""
    panel = stat.Panel().unit(unit).reduce_options(_latest())
    if alarm is None:
        panel.color_scheme(_blue())
    else:
        panel.thresholds(_steps("green", alarm, "red"))
    return _asking(panel, title, [query], instant=True)


def verdict(title: str, query: Query, bad: str, good: str) -> stat.Panel:
    """Words for 0 and for 1."""
    words = {"0": dashboard.ValueMappingResult(bad), "1": dashboard.ValueMappingResult(good)}
    panel = stat.Panel().mappings([dashboard.ValueMap(options=words)]).reduce_options(_latest())
    return _asking(panel.thresholds(_steps("red", 1, "green")), title, [query], instant=True)


def note(title: str, markdown: str) -> text.Panel:
    return text.Panel().title(title).content(markdown)


def _asking(panel: PanelT, title: str, queries: Sequence[Query], instant: bool) -> PanelT:
    for place, query in enumerate(queries):
        target = prometheus.Dataquery().expr(query.expression).legend_format(query.legend)
        target.ref_id(chr(ord("A") + place))
        panel.with_target(target.instant() if instant else target.range())
    return panel.title(title).datasource(DATA_SOURCE)


def _latest() -> ReduceDataOptions:
    return ReduceDataOptions().calcs(["lastNotNull"])


def _blue() -> FieldColor:
    return FieldColor().mode(dashboard.FieldColorModeId.FIXED).fixed_color("blue")


def _steps(below: str, limit: float, above: str) -> ThresholdsConfig:
    steps = [dashboard.Threshold(None, below), dashboard.Threshold(limit, above)]
    return ThresholdsConfig().mode(dashboard.ThresholdsMode.ABSOLUTE).steps(steps)


def _properties(values: dict[str, Any]) -> list[dashboard.DynamicConfigValue]:
    return [dashboard.DynamicConfigValue(name, value) for name, value in values.items()]
