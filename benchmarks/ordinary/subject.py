"""sketchd's part: its configuration, and its answer."""

from collections import defaultdict
from pathlib import Path

from benchmarks import broker
from benchmarks.daemon import Settings
from benchmarks.ordinary import traffic
from benchmarks.ordinary.job import QUANTILES, WINDOWS, Answer
from tests.support.daemon import Metrics

VERSION = broker.digest(Path(traffic.__file__))
"""In the name of whatever is cached, so that other traffic is never taken for this."""


def key_list() -> Path:
    return broker.cached_file(f"blocked-{VERSION}.txt", traffic.write_key_list)


def configuration(topic: str, clock: str) -> Settings:
    monitors: Settings = {
        "users": {"type": "distinct", "field": "user.id", "by": ["country"]},
        "pages": {"type": "top", "field": "page"},
        "requests": {"type": "count", "by": ["route", "status"], "max_groups": 500},
        "latency": {"type": "quantiles", "field": "latency_ms", "by": ["route"]},
        "blocked": {"type": "bloom", "field": "client", "keys_file": str(key_list())},
    }
    for name, windows in WINDOWS.items():
        monitors[name]["windows"] = windows
    streams = {"web": {"topics": [topic], "time": "ts"}}
    return {"clock": clock, "streams": streams, "monitors": monitors}


def answer_of(metrics: Metrics) -> Answer:
    answer: Answer = {monitor: defaultdict(dict) for monitor in WINDOWS}
    for sample in metrics.samples:
        labels = sample.labels
        match sample.name:
            case "sketchd_distinct":
                answer["users"][labels["window"]][labels["country"]] = sample.value
            case "sketchd_top":
                answer["pages"][labels["window"]][labels["item"]] = sample.value
            case "sketchd_window_events":
                group = f"{labels['route']} {labels['status']}"
                answer["requests"][labels["window"]][group] = sample.value
            case "sketchd_quantile":
                routes = answer["latency"][labels["window"]]
                values = routes.setdefault(labels["route"], [0] * len(QUANTILES))
                values[QUANTILES.index(float(labels["q"]))] = sample.value
    answer["blocked"] = metrics.total("sketchd_bloom_checks_total", result="hit")
    answer["events"] = metrics.total("sketchd_records_total")
    return answer
