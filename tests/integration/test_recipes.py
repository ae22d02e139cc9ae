"""Every recipe of docs/recipes.md, on a real Prometheus.

The monitors count some minutes of the demo's traffic. What they serve is loaded into Prometheus
twice, an hour apart: as from one replica, and as from two.
"""

import math
import re
from collections import Counter
from urllib.parse import urlsplit

import pytest
import yaml

from sketchd.demo.shop import HOT_PATH, Shop
from sketchd.metrics.exposition import render
from sketchd.settings import HOUR, MINUTE, SECOND
from tests.support.deployment import ROOT
from tests.support.manual import blocks, sections, yaml_blocks
from tests.support.offline import NOW, Run
from tests.support.prometheus import Prometheus, promtool

INTRODUCTION, RECIPES = sections(ROOT / "docs" / "recipes.md")
START, SCRAPE_INTERVAL = NOW - 6 * MINUTE, 15 * SECOND
REPLICAS = {NOW: "a", NOW + HOUR: "ab"}


def documents(text):
    return [yaml.safe_load(block) for block in yaml_blocks(text)]


def rule_files(text):
    return [each for each in documents(text) if "groups" in each]


def queries(text):
    rules = [rule for file in rule_files(text) for each in file["groups"] for rule in each["rules"]]
    written = [content for language, content in blocks(text) if language == "promql"]
    return written + [rule["expr"] for rule in rules]


def configuration(*texts):
    """The texts' YAML as one. Recipes may share a monitor, if they declare it alike."""
    whole = {}
    for document in (each for text in texts for each in documents(text) if "groups" not in each):
        for key, value in document.items():
            if key in ("streams", "monitors"):
                for name, entry in value.items():
                    assert whole.setdefault(key, {}).setdefault(name, entry) == entry, name
            else:
                assert whole.setdefault(key, value) == value, key
    return yaml.safe_dump(whole, sort_keys=False)


def as_scraped(exposition, time):
    """OpenMetrics lines, with the labels and the timestamp that a scrape would add."""
    for name, labels, value in re.findall(r"(?m)^(\w+)(?:\{(.*)\})? (\S+)$", exposition):
        for end, replicas in REPLICAS.items():
            for replica in replicas:
                added = ",".join(filter(None, (f'job="sketchd",instance="{replica}"', labels)))
                yield f"{name}{{{added}}} {value} {(time + end - NOW) // SECOND}\n"


@pytest.fixture(scope="module")
def traffic():
    shop, times = Shop(START), range(START, NOW, SCRAPE_INTERVAL)
    return {time + SCRAPE_INTERVAL: shop.events(time, time + SCRAPE_INTERVAL) for time in times}


@pytest.fixture(scope="module")
def ask(traffic, tmp_path_factory):
    directory = tmp_path_factory.mktemp("recipes")
    run, lines = Run(configuration(INTRODUCTION, *RECIPES.values()), now=START), []
    for run.now, events in traffic.items():
        lines += as_scraped(render(run.feed(events).snapshot()).decode(), run.now)
    lines.sort(key=lambda line: int(line.rpartition(" ")[2]))
    (directory / "scrapes").write_text("".join(lines) + "# EOF\n")
    promtool("tsdb", "create-blocks-from", "openmetrics", directory / "scrapes", directory / "data")

    def ask(query, time=NOW):
        found = prometheus.api("query", query=query, time=time // SECOND)["result"]
        return {tuple(each["metric"].values()): float(each["value"][1]) for each in found}

    with Prometheus(directory, []) as prometheus:
        yield ask


@pytest.mark.parametrize("question", RECIPES)
def test_a_recipe_is_whole_and_answers_alike_with_one_replica_and_two(question, ask, tmp_path):
    text = RECIPES[question]
    declared = Run(configuration(INTRODUCTION, text)).pipeline.plan.monitors.keys()
    assert queries(text)
    for query in queries(text):
        assert set(re.findall(r'monitor="(.+?)"', query)) <= declared
        alone, replicated = (ask(query, time) for time in REPLICAS)
        assert any(alone.values()) and all(map(math.isfinite, alone.values())), query
        assert replicated == pytest.approx(alone), query
    for file in rule_files(text):
        (tmp_path / "rules.yml").write_text(yaml.safe_dump(file))
        assert "SUCCESS" in promtool("check", "rules", tmp_path / "rules.yml")


def test_the_recipes_answer_the_questions_that_they_ask(traffic, ask):
    def answer(question, number):
        (text,) = (text for heading, text in RECIPES.items() if question in heading)
        found = ask(queries(text)[number])
        return found.get((), found)

    def near(exact):
        return pytest.approx(exact, rel=0.03)

    events = [event for batch in traffic.values() for event in batch]
    recent = [event for event in events if event["ts"] > NOW - 5 * MINUTE]
    purchases = [event for event in events if event["event"] == "purchase"]
    users, buyers = (len({event["user_id"] for event in each}) for each in (events, purchases))
    latencies = sorted(event["latency_ms"] for event in recent)
    revenue = Counter()
    for event in purchases:
        revenue[event["country"],] += event["amount"]

    assert answer("a second", 1) == near(len(recent) / 300)
    assert answer("a second", 2) == near(len(recent) / 300)
    assert answer("is slow", 0) == near(sum(each > 250 for each in latencies) / len(recent))
    assert answer("was sold", 0) == near(dict(revenue))
    assert answer("different users", 1) == near(users)
    assert answer("different users", 2) > 1.2
    assert answer("bought", 1) <= buyers / users == near(answer("bought", 0))
    assert answer("percentile", 0) == near(latencies[int(0.99 * len(latencies))])
    assert answer("objective", 0) == near(sum(each <= 250 for each in latencies) / len(recent))
    assert answer("objective", 1) == pytest.approx(latencies[int(0.9 * len(latencies))], rel=0.1)
    assert answer("net change", 0) == pytest.approx(sum(revenue.values()))
    assert answer("net change", 1) == max((each["ts"], each["amount"]) for each in purchases)[1]
    assert answer("today", 0) == near(users)

    def path(event):
        return urlsplit(event["url"]).path

    assert answer("trending", 0).keys() == {(HOT_PATH,)}
    pages = Counter(user for user, _ in {(each["user_id"], path(each)) for each in recent})
    [(user, count)] = pages.most_common(1)
    assert answer("scanning", 0) == pytest.approx({(user,): count}, rel=0.06)
    leaders = {(page,) for page, _ in Counter(map(path, recent)).most_common(10)}
    assert {(HOT_PATH,), ("/",)} <= answer("noise", 0).keys() <= leaders

    steps, taken = ["view", "click", "purchase"], Counter()
    for event in events:
        taken[event["user_id"]] += steps[taken[event["user_id"]] :][:1] == [event["event"]]
    viewed, clicked, bought = (sum(each > step for each in taken.values()) for step in range(3))
    funnel = answer("went on to buy", 0)
    assert funnel["viewed",] == pytest.approx(viewed, rel=0.06)
    assert funnel["clicked",] == pytest.approx(clicked, rel=0.12)
    assert answer("went on to buy", 1) == pytest.approx(bought / viewed, rel=0.35)
