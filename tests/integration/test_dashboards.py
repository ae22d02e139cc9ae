"""Every query of both dashboards, on Prometheus scraping live daemons that have every type."""

import json
import math
import re
import time
from contextlib import ExitStack

import pytest
from prometheus_client.samples import Sample

from tests.support.catalogue import CASES, RECORDS, configuration
from tests.support.daemon import Daemon, Metrics, sketchd
from tests.support.deployment import DEPLOY, document
from tests.support.offline import NOW
from tests.support.processes import wait_until
from tests.support.prometheus import Prometheus

RATE_INTERVAL = "10m"
SELECTOR = re.compile(r'(?:(sketchd_\w+)\{|\{__name__=~"(.*?)", )job="sketchd"(.*?)\}')
WITHOUT_PANELS = ("sketchd_top_floor", "sketchd_histogram_sum")
RANGE_SECONDS = 3000
"""No monitor's window, and longer than most of them keep."""


class Grafana:
    """Does with a dashboard what Grafana does: finds the variables, repeats panels, and asks."""

    def __init__(self, prometheus, text):
        self.prometheus, self.time, self.marks = prometheus, int(time.time()), set()
        board = json.loads(text)
        self.panels = [each for top in board["panels"] for each in (top, *top.get("panels", ()))]
        source, *variables = board["templating"]["list"]
        assert (source["type"], source["query"]) == ("datasource", "prometheus")
        users = [*variables, *(panel for panel in self.panels if panel.get("targets"))]
        assert {each["datasource"]["uid"] for each in users} == {f"${{{source['name']}}}"}
        self.values = {"__rate_interval": [RATE_INTERVAL], "__range_s": [str(RANGE_SECONDS)]}
        for variable in variables:
            query = re.fullmatch(r"label_values\((.+), (\w+)\)", self.filled(variable["query"]))
            found = prometheus.api(f"label/{query[2]}/values", **{"match[]": query[1]})
            self.values[variable["name"]] = found

    def filled(self, text, chosen=()):
        values = {name: each[0] for name, each in self.values.items()} | dict(chosen)
        return re.sub(r"\$(\w+)|\$\{(\w+)\}", lambda match: values[match[1] or match[2]], text)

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


def selected(expression, metrics):
    """The name and labels of the first selector. A pattern gives the one name that is served."""
    name, pattern, matchers = SELECTOR.search(expression).groups()
    labels = dict(re.findall(r'(\w+)=~?"(.*?)"', matchers))
    labels.pop("sketchd_by", None)
    if labels.pop("sketchd", None):
        assert labels.pop("window") == f"{RANGE_SECONDS}s"
    served = {each.name for each in metrics.samples if labels.items() <= each.labels.items()}
    (name,) = [each for each in served if re.fullmatch(name or pattern, each)] or [""]
    return name, labels


def in_range(daemon, seconds, by=""):
    """What the API says of the dashboard's range, in the form of a scrape."""
    metrics, end = Metrics(""), 1000 * seconds
    for name in CASES:
        status, text = daemon.get(
            f"/api/v1/monitors/{name}?from={end - 1000 * RANGE_SECONDS}&to={end}{by}"
        )
        if status == 400:
            continue
        answer = json.loads(text)
        coverage = {"name": "sketchd_window_coverage_ratio", "labels": {"monitor": name}}
        for each in (*answer["series"], coverage | {"value": answer["coverage"]}):
            for key, twin in (("value", ""), ("lower", "_lower"), ("upper", "_upper")):
                if key in each:  # JSON has null for an infinite bound
                    value = {"lower": -math.inf, "upper": math.inf}.get(key, math.nan)
                    value = value if each[key] is None else each[key]
                    metrics.samples.append(Sample(each["name"] + twin, each["labels"], value))
    return metrics


def own_values(grafana, metrics, expression, labels):
    """What the daemon itself says of the series that a query gave under these labels."""
    name, matchers = selected(expression, metrics)
    labels = matchers | labels
    is_marked = bool(labels.pop("sketchd_note", None))
    (sample,) = metrics.select(name, **labels)
    if "sketchd_top_floor" in expression:
        floor = metrics.value("sketchd_top_floor", **without(sample.labels, "item"))
        assert is_marked == (metrics.value(f"{name}_lower", **labels) <= floor), sample
        grafana.marks.add(is_marked)
    if "without (step)" in expression:
        entered = metrics.select(name, **without(sample.labels, "step"))[0].value
        return sample, sample.value / entered if entered else math.nan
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


def without(labels, name):
    return {key: value for key, value in labels.items() if key != name}


def check_buckets(grafana, metrics, expression, answer):
    """The heatmap or a quantile, against one replica's rates. Returns the series behind it."""
    name, matchers = selected(expression, metrics)
    instance = grafana.ask("up")[0][0]["instance"]
    rates = f'rate({name}{{monitor="{matchers["monitor"]}", instance="{instance}"}}[10m])'
    q = re.search(r"histogram_quantile\((.*?),", expression)
    own = grafana.ask(f"histogram_quantile({q[1]}, {rates})" if q else f"sum by (le) ({rates})")
    assert len(answer) == len(own) > 1
    for labels, value in answer:
        (expected,) = (each for more, each in own if without(labels, "q").items() <= more.items())
        # Replicas are scraped at different moments, so their rates differ, but not twofold.
        assert value == pytest.approx(expected, rel=0.5), (expression, labels)
    return metrics.select(name, **matchers)


def check(grafana, daemon, scraped, replicas):
    """Returns the monitors' series that the dashboard showed of a scrape."""
    shown, past, shown_of_past = [], in_range(daemon, grafana.time), []
    whole = in_range(daemon, grafana.time, "&by=")
    figures = {"Kafka": 1, "Monitors": 1, "Last edit": 1, "Offsets lost": 0, "Lag, in records": 0}
    figures["Remote read"] = 1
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
        elif "sketchd_histogram_bucket" in expression:
            shown += check_buckets(grafana, scraped, expression, answer)
        else:
            is_past = 'sketchd="history"' in expression
            assert is_past == ("the time range" in title)
            metrics = whole if "all groups" in title else past if is_past else scraped
            name, matchers = selected(expression, metrics)
            if "topk" not in expression:  # a band is for one of the series
                assert len(answer) == len(metrics.select(name, **matchers)), expression
            for labels, value in answer:
                sample, expected = own_values(grafana, metrics, expression, labels)
                assert value == pytest.approx(expected, nan_ok=True), (expression, labels)
                (shown_of_past if is_past else shown).append(sample)
            if "sort_desc" in expression:
                assert values == sorted(values, reverse=True)
    assert grafana.marks == {True, False}
    missed = {*map(keyed, past.samples)} - {*map(keyed, shown_of_past)}
    # A sample monitor has only details, and the floor shows in the marks.
    assert {name for name, *labels in missed if ("monitor", "sample") not in labels} == {
        "sketchd_top_floor"
    }
    return shown


def keyed(sample):
    return sample.name, *sorted(sample.labels.items())


def check_without_remote_read(grafana):
    """Every query still runs, and each panel that is left empty by the lack says what it lacks."""
    answered = set()
    for panel, expression, answer in grafana.answers():
        if panel["title"] == "Remote read":
            assert answer == [({}, 0)] and "remote_read:" in panel["description"]
        elif 'sketchd="history"' in expression:
            assert answer == [] and "remote_read" in panel["fieldConfig"]["defaults"]["noValue"]
        elif answer:
            answered.add(panel["title"])
    assert len(answered) > 20


def steady(metrics):
    """The series that stand still once all has been read."""
    own = ("sketchd_state_bytes", "sketchd_groups", "sketchd_window_coverage", "sketchd_monitor_")
    return {
        keyed(each): each.value
        for each in metrics.samples
        if ("monitor" in each.labels or "stream" in each.labels) and not each.name.startswith(own)
    }


def greatest(daemons):
    """Replicas merge shards in different orders, which can move a last digit or a loose bound."""
    found = {}
    for sample in (each for daemon in daemons for each in daemon.metrics().samples):
        found[keyed(sample)] = max(
            found.get(keyed(sample), sample), sample, key=lambda each: each.value
        )
    metrics = Metrics("")
    metrics.samples = [*found.values()]
    return metrics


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
        (reading,) = document("prometheus/prometheus.yml")["remote_read"]
        reading["url"] = reading["url"].replace("sketchd:9753", addresses[0])
        more = {
            "global": {
                "scrape_interval": "3s",
                "external_labels": {"monitor": "example", "dc": "a"},
            },
            # An answer that comes twice must not double.
            "remote_read": [reading | {"name": str(each)} for each in range(replicas)],
        }
        prometheus = stack.enter_context(Prometheus(tmp_path / "prometheus", addresses, more=more))
        plain = replicas == 1 and stack.enter_context(
            Prometheus(tmp_path / "plain", addresses, "3s")
        )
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

        def settled():
            """Panes are merged every five seconds, which can move an estimate once more."""
            before, since = [steady(each.metrics()) for each in daemons], time.time()
            wait_until(lambda: prometheus.value("min(timestamp(sketchd_kafka_up))") > since + 6)
            return [steady(each.metrics()) for each in daemons] == before

        wait_until(settled, 180)
        metrics = greatest(daemons)

        fitted = sketchd("dashboard", daemons[0].config).stdout
        for text in (fitted, (DEPLOY / "grafana" / "sketchd.json").read_text()):
            shown = check(Grafana(prometheus, text), daemons[0], metrics, replicas)
            missed = steady(metrics).keys() - {*map(keyed, shown)}
            missed = {key for key in missed if key[0] not in WITHOUT_PANELS}
            assert {key for key in missed if not key[0].endswith(("_lower", "_upper"))} == set()
            unbanded = {(name, dict(labels)["monitor"]) for name, *labels in missed}
            unbanded -= {(each.name, each.labels.get("monitor")) for each in shown}
            # Bars have no bounds, and a monitor with no groups gets bars in place of a table.
            assert [each for each in unbanded if "by:" in CASES[each[1]] or text != fitted] == []
            if plain:
                check_without_remote_read(Grafana(plain, text))
