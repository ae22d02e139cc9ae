import json
from collections import Counter

import pytest

from tests.support.daemon import Daemon, Metrics, sketchd
from tests.support.prometheus import Prometheus, check_metrics

WINDOWS = {"5m": 300, "30m": 1800, "2h": 7200}
LISTED = ("www.nasa.gov", "www.fda.gov", "www.cdc.gov")
CONFIG = """
clock: event
streams:
  clicks:
    topics: [TOPIC]
    time: t
    fields: {host: {from: u, transform: url_host}}
monitors:
  agents: {type: distinct, field: a, windows: [5m, 30m, 2h]}
  urls: {type: top, field: u, k: 5, windows: [5m, 30m, 2h]}
  by_country: {type: count, by: {country: c}, windows: [5m, 30m, 2h]}
  agencies: {type: bloom, field: host, keys: [www.nasa.gov, www.fda.gov, www.cdc.gov]}
"""


def check_against_exact(clicks, select):
    """`select(name, **labels)` gives (labels, value) for each matching series."""

    def bounds(name, label, **labels):
        lower, upper = (
            {each.get(label, ""): value for each, value in select(name + end, **labels)}
            for end in ("_lower", "_upper")
        )
        return {key: (lower[key], upper[key]) for key in lower}

    now = max(click["t"] for click in clicks)
    for window, seconds in WINDOWS.items():
        inside = [click for click in clicks if click["t"] > now - seconds]
        ((lower, upper),) = bounds("sketchd_distinct", "", window=window).values()
        assert lower <= len({click["a"] for click in inside}) <= upper <= 1.2 * lower

        urls, listed = Counter(c["u"] for c in inside), bounds("sketchd_top", "item", window=window)
        assert len(listed) == 5
        assert urls.most_common(1)[0][0] in listed
        assert all(lower <= urls[url] <= upper for url, (lower, upper) in listed.items())

        countries = Counter(click.get("c") or "" for click in inside)
        counted = bounds("sketchd_window_events", "country", window=window)
        assert countries.keys() <= counted.keys()
        assert all(lower <= countries[each] <= upper for each, (lower, upper) in counted.items())

    hits = sum(click["u"].split("/")[2] in LISTED for click in clicks)
    checks = {each["result"]: value for each, value in select("sketchd_bloom_checks_total")}
    assert hits > 100
    assert checks == {"hit": hits, "miss": len(clicks) - hits}
    assert [value for _, value in select("sketchd_records_rejected_total")] == [120]


def test_real_clicks_through_kafka_and_prometheus_agree_with_exact_answers_and_replay(
    kafka, sample_data, tmp_path
):
    file = sample_data / "usagov-clicks.jsonl"
    lines = file.read_bytes().splitlines()
    clicks = [click for click in map(json.loads, lines) if "t" in click]
    topic = kafka.create_topic(partitions=3)
    kafka.produce(topic, lines)

    keys = {"start_from": "window", "group_id": topic}
    with Daemon(tmp_path, kafka, CONFIG.replace("TOPIC", topic), keys) as daemon:
        served = daemon.wait_for_records(len(lines))
        check_metrics(served.text)
        with Prometheus(tmp_path / "prometheus", [daemon.address]) as prometheus:
            daemon.wait_until(lambda: prometheus.query("sketchd_records_total"))

            def scraped(name, **labels):
                matchers = ",".join(f'{key}="{value}"' for key, value in labels.items())
                return prometheus.query(f"{name}{{{matchers}}}")

            check_against_exact(clicks, scraped)
        assert daemon.ready()
        daemon.stop()
    assert kafka.committed(topic, topic) == kafka.ends(topic)

    replayed = Metrics(sketchd("replay", daemon.config, file, "--output", "prometheus").stdout)
    check_against_exact(
        clicks, lambda *a, **k: [(each.labels, each.value) for each in replayed.select(*a, **k)]
    )
    assert replayed.counters() == served.counters()
    for monitor, family in (("agents", "sketchd_distinct"), ("urls", "sketchd_top")):
        assert replayed.of(monitor, family) == pytest.approx(served.of(monitor, family))
