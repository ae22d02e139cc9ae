"""The few kinds of panel that the dashboards are made of."""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import Any, NamedTuple, TypeVar

from grafana_foundation_sdk.builders import (
    bargauge,
    heatmap,
    prometheus,
    stat,
    table,
    text,
    timeseries,
)
from grafana_foundation_sdk.builders.common import (
    ReduceDataOptions,
    VizLegendOptions,
    VizTooltipOptions,
)
from grafana_foundation_sdk.builders.dashboard import FieldColor, ThresholdsConfig
from grafana_foundation_sdk.models import common, dashboard
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

DATA_SOURCE = dashboard.DataSourceRef(type_val="prometheus", uid="${datasource}")

Panel = timeseries.Panel | bargauge.Panel | stat.Panel | table.Panel | text.Panel | heatmap.Panel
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


def bars(title: str, queries: Sequence[Query]) -> bargauge.Panel:
    panel = bargauge.Panel().orientation(common.VizOrientation.HORIZONTAL).min(0).unit("short")
    panel.display_mode(common.BarGaugeDisplayMode.BASIC).reduce_options(_latest())
    return _asking(panel.color_scheme(_blue()), title, queries, instant=True)


def listing(title: str, columns: Sequence[Query], ranked: bool = False) -> table.Panel:
    """A column for each label, and one for each query with a legend, under that heading.

    If ``ranked``, the first query's values are bars.
    """
    panel = table.Panel().title(title).datasource(DATA_SOURCE).color_scheme(_blue())
    hidden, headings = {"Time": True}, {}
    for name, column in zip(ascii_uppercase, columns, strict=False):
        target = prometheus.Dataquery().expr(column.expression).ref_id(name).instant()
        panel.with_target(target.format(PromQueryFormat.TABLE))
        field = f"Value #{name}" if len(columns) > 1 else "Value"  # as Grafana names it
        if column.legend:
            headings[field] = column.legend
        else:
            hidden[field] = True
    organized = {"excludeByName": hidden, "renameByName": headings}
    for step, options in (("merge", {}), ("organize", organized)):
        panel.with_transformation(dashboard.DataTransformerConfig(id_val=step, options=options))
    if ranked:
        gauge = {"custom.cellOptions": {"type": "gauge", "mode": "basic"}, "min": 0}
        panel.override_by_name(columns[0].legend, _properties(gauge))
    return panel


def heat(title: str, expression: str) -> heatmap.Panel:
    """Of a classic histogram's buckets, which Grafana takes out of each other."""
    target = prometheus.Dataquery().expr(expression).legend_format("{{le}}").ref_id("A").range()
    panel = heatmap.Panel().title(title).datasource(DATA_SOURCE).calculate(False)
    panel.color(heatmap.HeatmapColorOptions().scheme("Blues").fill("dark-blue").steps(64))
    return panel.max_data_points(60).with_target(target.format(PromQueryFormat.HEATMAP))


def figures(title: str, queries: Sequence[Query], unit: str) -> stat.Panel:
    """Values side by side, each under its legend."""
    panel = stat.Panel().unit(unit).reduce_options(_latest()).color_scheme(_blue())
    panel.text_mode(common.BigValueTextMode.VALUE_AND_NAME)
    return _asking(panel, title, queries, instant=True)


def completeness(title: str, query: Query) -> stat.Panel:
    """A share, in orange unless it is nearly whole."""
    panel = stat.Panel().unit("percentunit").reduce_options(_latest())
    return _asking(panel.thresholds(_steps("orange", 0.99, "green")), title, [query], instant=True)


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
        target.ref_id(ascii_uppercase[place])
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
