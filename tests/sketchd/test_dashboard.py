"""The dashboards' layout. Their queries run in tests/integration/test_dashboards.py."""

import json

import pytest

from sketchd.dashboard.boards import for_monitors, general
from tests.support.catalogue import CASES, configuration
from tests.support.offline import plan_of


def fitted(yaml):
    return for_monitors("title", plan_of(yaml).monitors)


def panels_of(text):
    return [each for top in json.loads(text)["panels"] for each in (top, *top.get("panels", ()))]


@pytest.mark.parametrize("make", [general, lambda: fitted(configuration(*CASES))])
def test_panels_do_not_overlap_and_every_band_joins_two_series_of_its_panel(make):
    panels, cells, bands = panels_of(make()), [], 0
    assert len({panel["id"] for panel in panels}) == len(panels)
    for panel in panels:
        x, y, width, height = (panel["gridPos"][key] for key in "xywh")
        cells += [(across, down) for across in range(x, x + width) for down in range(y, y + height)]
        queries = {each.get("legendFormat"): each["expr"] for each in panel.get("targets", ())}
        for override in panel.get("fieldConfig", {}).get("overrides", ()):
            settings = {each["id"]: each["value"] for each in override["properties"]}
            if lower := settings.get("custom.fillBelowTo"):
                upper = queries[override["matcher"]["options"]]
                assert queries[lower] == upper.replace("_upper{", "_lower{") != upper
                bands += 1
    assert bands > 10
    assert len(set(cells)) == len(cells)
    assert max(across for across, _ in cells) == 23


def test_each_monitor_gets_the_panels_that_fit_it():
    text = fitted("""
        monitors:
          users: {type: distinct, field: user, windows: [1m, 1h]}
          plain: {type: distinct, field: user, windows: [1m, 1h], bounds: false}
          pages: {type: top, field: url}
          spam: {type: bloom, field: domain, keys: [a]}
          some: {type: sample, keep: [url]}
    """)
    shown = [(each["title"], each["type"]) for each in panels_of(text) if each["type"] != "row"]
    assert shown[[title for title, _ in shown].index("users: distinct, 1m") :] == [
        ("users: distinct, 1m", "timeseries"),
        ("users: distinct, 1h", "timeseries"),
        ("users: distinct in the time range", "stat"),
        ("users: coverage of the time range", "stat"),
        ("plain: distinct", "timeseries"),
        ("plain: distinct in the time range", "stat"),
        ("plain: coverage of the time range", "stat"),
        ("pages: top, 5m", "bargauge"),
        ("pages: top in the time range", "table"),
        ("pages: coverage of the time range", "stat"),
        ("spam: hit rate", "timeseries"),
        ("spam: bloom checks a second", "timeseries"),
        ("spam: bloom keys", "stat"),
        ("spam: bloom fill", "stat"),
        ("spam: bloom false positive", "stat"),
        ("some", "text"),
    ]
