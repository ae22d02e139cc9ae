"""Every query of both dashboards, on Prometheus scraping live daemons that have every type."""

import json
import re
import time
from contextlib import ExitStack

import pytest

from tests.support.catalogue import CASES, RECORDS, configuration
from tests.support.daemon import Daemon, sketchd
from tests.support.deployment import DEPLOY
from tests.support.offline import NOW
from tests.support.processes import wait_until
from tests.support.prometheus import Prometheus

RATE_INTERVAL = "10m"


class Grafana:
    """Does with a dashboard what Grafana does: finds the variables, repeats panels, and asks."""

    def __init__(self, prometheus, text):
        self.prometheus, self.time = prometheus, int(time.time())
        board = json.loads(text)
        self.panels = [each for top in board["panels"] for each in (top, *top.get("panels", ()))]
        source, *variables = board["templating"]["list"]
        assert (source["type"], source["query"]) == ("datasource", "prometheus")
        users = [*variables, *(panel for panel in self.panels if panel.get("targets"))]
        assert {each["datasource"]["uid"] for each in users} == {f"${{{source['name']}}}"}
        self.values = {"__rate_interval": [RATE_INTERVAL]}
        for variable in variables:
            query = re.fullmatch(r"label_values\((.+), (\w+)\)", self.filled(variable["query"]))
            found = prometheus.api(f"label/{query[2]}/values", **{"match[]": query[1]})
            self.values[variable["name"]] = found

    def filled(self, text, chosen=()):
        values = {name: each[0] for name, each in self.values.items()} | dict(chosen)
        return re.sub(r"\$(\w+)", lambda match: values[match[1]], text)

    def ask(self, expression, instant=True):
        if instant:
            found = self.prometheus.api("query", query=expression, time=self.time)["result"]
            return [(each["metric"], float(each["value"][1])) for each in found]
        span = {"start": self.time - 1, "end": self.time, "step": 1}
        found = self.prometheus.api("query_range", query=expression, **span)["result"]
        return [(each["metric"], float(each["values"][-1][1])) for each in found]

    def answers(self):
        for panel in self.panels:
            repeat = panel.get("repeat")
            for chosen in [{repeat: each} for each in self.values[repeat]] if repeat else [{}]:
                for target in panel.get("targets", ()):
                    expression = self.filled(target["expr"], chosen)
                    yield panel, expression, self.ask(expression, target["instant"])


def selected(expression):
    name, matchers = re.search(r'(sketchd_\w+)\{job="sketchd"(.*?)\}', expression).groups()
    return name, dict(re.findall(r'(\w+)=~?"(.*?)"', matchers))


def own_values(grafana, metrics, expression, labels):
    """What the daemon itself says of the series that a query gave under these labels."""
    name, matchers = selected(expression)
    labels = matchers | labels
    (sample,) = metrics.select(name, **labels)
    if "rate(" not in expression:
        return sample, sample.value

    def rate(**changes):
        selector = ",".join(f'{key}="{value}"' for key, value in (sample.labels | changes).items())
        return max(
            value for _, value in grafana.ask(f"rate({name}{{{selector}}}[{RATE_INTERVAL}])")
        )

    if " / " not in expression:
        return sample, rate()
    del labels["result"]
    whole = sum(rate(result=each.labels["result"]) for each in metrics.select(name, **labels))
    return sample, rate() / whole


def check(grafana, metrics, replicas):
    """Returns the monitors' series that the dashboard showed."""
    shown = []
    figures = {"Kafka": 1, "Monitors": 1, "Last edit": 1, "Offsets lost": 0, "Lag, in records": 0}
    for panel, expression, answer in grafana.answers():
        title, values = panel["title"], [value for _, value in answer]
        if title in figures:
            assert {*values} == {figures[title]}, title
        elif title == "Checkpoint age":
            assert -60 < values[0] < 120
        elif title == "Least window coverage":
            assert 0 <= values[0] <= 1
        elif title.startswith("Shards"):
            assert sum(values) == (0 if replicas == 1 else replicas)
        elif title == "State":
            assert len(values) == len(CASES) and min(values) > 0
        else:
            name, matchers = selected(expression)
            if "topk" not in expression:  # a band is for one of the series
                assert len(answer) == len(metrics.select(name, **matchers)), expression
            for labels, value in answer:
                sample, expected = own_values(grafana, metrics, expression, labels)
                assert value == pytest.approx(expected), (expression, labels)
                shown.append(sample)
            if "sort_desc" in expression:
                assert values == sorted(values, reverse=True)
    return shown


def steady(metrics):
    """The series that must be the same on every replica once all has been read."""
    own = ("sketchd_state_bytes", "sketchd_groups", "sketchd_window_coverage", "sketchd_monitor_")
    return {
        (each.name, *sorted(each.labels.items())): each.value
        for each in metrics.samples
        if ("monitor" in each.labels or "stream" in each.labels) and not each.name.startswith(own)
    }


@pytest.mark.parametrize("replicas", [1, 2])
def test_both_dashboards_show_the_daemons_own_values_and_nothing_doubles(kafka, tmp_path, replicas):
    shop, mirror, copy = (kafka.create_topic(partitions=2) for _ in range(3))
    yaml = "clock: event\n" + configuration(*CASES).replace("topic: copy", f"topic: {copy}")
    for stream, topic in (("shop", shop), ("mirror", mirror)):
        yaml = yaml.replace(f"  {stream}: {{time", f"  {stream}: {{topics: {topic}, time")
    shift = int(time.time() * 1000) - NOW
    records = [json.dumps(each | {"ts": each["ts"] + shift}).encode() for each in RECORDS]
    checkpoint = {"topic": f"{shop}-state", "shards": replicas} if replicas > 1 else {}

    with ExitStack() as stack:
        daemons = [
            stack.enter_context(
                Daemon(tmp_path / name, kafka, yaml, {"group_id": shop}, checkpoint)
            )
            for name in "ab"[:replicas]
        ]
        addresses = [daemon.address for daemon in daemons]
        prometheus = stack.enter_context(Prometheus(tmp_path / "prometheus", addresses, "3s"))
        total = 0
        for half in (records[:300], records[300:]):  # so that every rate is above zero
            for topic in (shop, mirror):
                for partition in (0, 1):
                    kafka.produce(topic, [*half[partition::2], b"{"], partition=partition)
            total += 2 * (len(half) + 2)
            for daemon in daemons:
                daemon.wait_for_records(total)
            scraped = f"count(sum by (instance) (sketchd_records_total) == {total})"
            wait_until(lambda scraped=scraped: prometheus.value(scraped) == replicas, 120)

        wait_until(lambda: steady(daemons[0].metrics()) == steady(daemons[-1].metrics()))
        metrics, settled = daemons[0].metrics(), time.time()
        wait_until(lambda: prometheus.value("min(timestamp(sketchd_kafka_up))") > settled + 2)

        fitted = sketchd("dashboard", daemons[0].config).stdout
        for text in (fitted, (DEPLOY / "grafana" / "sketchd.json").read_text()):
            shown = check(Grafana(prometheus, text), metrics, replicas)
            missed = steady(metrics).keys() - {(s.name, *sorted(s.labels.items())) for s in shown}
            assert {key for key in missed if not key[0].endswith(("_lower", "_upper"))} == set()
            unbanded = {(name, dict(labels)["monitor"]) for name, *labels in missed}
            unbanded -= {(each.name, each.labels.get("monitor")) for each in shown}
            assert {name for name, _ in unbanded} == {"sketchd_top_lower", "sketchd_top_upper"}
