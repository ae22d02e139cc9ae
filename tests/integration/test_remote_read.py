"""A real Prometheus reads the past, and is held to what the API says."""

import asyncio
import json
import random
import threading
import urllib.error
import urllib.parse
import urllib.request

import pytest

from sketchd.settings import DAY, HOUR, MINUTE
from tests.support.offline import NOW, Run
from tests.support.past import ask
from tests.support.prometheus import Prometheus
from tests.support.serving import Served, serving

MONITORS = """
timezone: Asia/Kolkata
monitors:
  users: {type: distinct, field: user, by: [country, app], history: 20d, windows: [5m, today]}
  events: {type: count, history: 20d}
  pages: {type: top, field: page, k: 1, history: 20d, windows: [1m]}
  fresh: {type: first_seen, field: user}
"""
MIDNIGHT = NOW - 13 * HOUR - 30 * MINUTE
USERS = 'sketchd="history", monitor="users"'
EVENTS = 'sketchd="history", monitor="events"'


@pytest.fixture(scope="module")
def run():
    rng = random.Random(0)
    return Run(MONITORS).feed(
        {
            "ts": time,
            "user": rng.randrange(3000),
            "country": rng.choice(["DE", "DK", 'Cöte\n"d\'Ivoire"']),
            "app": rng.choice(["web", ""]),
            "page": f"/{time // MINUTE % 1000}",
        }
        for time in range(NOW - 10 * DAY, NOW, MINUTE)
    )


@pytest.fixture(scope="module")
def prometheus(run, tmp_path_factory):
    loop = asyncio.new_event_loop()
    context = serving(Served(run), token="s3cret")
    server = loop.run_until_complete(context.__aenter__())
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    reading = {
        "url": f"{server.url}/api/v1/read",
        "read_recent": True,
        "required_matchers": {"sketchd": "history"},
        "authorization": {"credentials": "s3cret"},
    }
    more = {
        "global": {"external_labels": {"cluster": "eu", "replica": "a"}},
        "scrape_configs": [],
        "remote_read": [reading],
    }
    try:
        with Prometheus(tmp_path_factory.mktemp("prometheus"), [], more=more) as found:
            yield found
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.run_until_complete(context.__aexit__(None, None, None))
        loop.close()


def instant(prometheus, expression, time=NOW):
    found = prometheus.api("query", query=expression, time=time / 1000)["result"]
    return [(each["metric"], float(each["value"][1])) for each in found]


def over_time(prometheus, expression, start, end, step):
    times = {"start": start / 1000, "end": end / 1000, "step": step / 1000}
    found = prometheus.api("query_range", query=expression, **times)["result"]
    return [
        (each["metric"], {round(1000 * time): float(value) for time, value in each["values"]})
        for each in found
    ]


def groups(pairs):
    return {(labels.get("country"), labels.get("app", "")): value for labels, value in pairs}


def from_api(run, monitor, start, end, number="value", **question):
    series = ask(run, monitor, start=start, end=end, **question)["series"]
    return [(each["labels"], each[number]) for each in series]


def test_an_instant_query_gives_the_apis_values_and_bounds_without_external_labels(prometheus, run):
    for suffix, number in (("", "value"), ("_lower", "lower"), ("_upper", "upper")):
        found = instant(prometheus, f'sketchd_distinct{suffix}{{{USERS}, window="259200s"}}')
        assert groups(found) == groups(from_api(run, "users", NOW - 3 * DAY, NOW, number))
        assert len(found) == 6
    names = {name for labels, _ in found for name in labels}
    assert names == {"__name__", "sketchd", "monitor", "window", "country", "app"}


@pytest.mark.parametrize(
    ("matchers", "countries", "apps"),
    [
        ('country="DE"', "DE", 2),
        ('country!="DE"', "Cö DK", 2),
        ('country=~"D."', "DE DK", 2),
        ('country=~"D"', "", 0),
        ('country!~"DE|DK"', "Cö", 2),
        ('country=~"D.", country!="DK", app=""', "DE", 1),
        ('app!=""', "Cö DE DK", 1),
        ('job="sketchd", nothing!="x"', "Cö DE DK", 2),
        ('contry="DE"', "", 0),
    ],
)
def test_each_kind_of_matcher_selects_groups(prometheus, run, matchers, countries, apps):
    found = groups(instant(prometheus, f'sketchd_distinct{{{USERS}, window="2d", {matchers}}}'))
    assert sorted(country[:2] for country, _ in found) == sorted(countries.split() * apps)
    assert found.items() <= groups(from_api(run, "users", NOW - 2 * DAY, NOW)).items()


def test_names_monitors_and_windows_may_be_patterns(prometheus):
    def labels(selector, name):
        return {each[name] for each, _ in instant(prometheus, selector)}

    assert labels(f"sketchd_distinct{{{USERS}}}", "window") == {"5m", "today"}
    assert labels(f'sketchd_distinct{{{USERS}, window!="5m"}}', "window") == {"today"}
    assert labels(f'sketchd_distinct{{{USERS}, window=~"3d|to.*"}}', "window") == {"3d", "today"}
    coverage = 'sketchd_window_coverage_ratio{sketchd="history", monitor!~"p.*", window="1d"}'
    assert labels(coverage, "monitor") == {"users", "events"}
    bounds = f'{{__name__=~".*_(lower|upper)", {EVENTS}}}'
    assert labels(bounds, "__name__") == {f"sketchd_window_events_{x}" for x in ("lower", "upper")}
    assert not instant(prometheus, 'sketchd_distinct{monitor="users"}')


def test_a_range_query_has_the_apis_daily_steps_though_its_end_is_between_two(prometheus, run):
    start = MIDNIGHT - 6 * DAY
    selector = f'sketchd_distinct{{{USERS}, window="1d", sketchd_by="none"}}'
    ((_, values),) = over_time(prometheus, selector, start, MIDNIGHT + 5 * HOUR, DAY)
    steps = ask(run, "users", start=start - DAY, end=MIDNIGHT, step="1d", by="")["steps"]
    assert values == {step["to"]: step["series"][0]["value"] for step in steps}
    assert len(values) == 7


def test_a_calendar_window_turns_at_the_very_step_of_midnight(prometheus):
    def events(window):
        selector = f'sketchd_window_events{{{EVENTS}, window="{window}"}}'
        found = over_time(prometheus, selector, MIDNIGHT - HOUR, MIDNIGHT + HOUR, HOUR)
        return [round(value) for value in found[0][1].values()]

    assert events("today") == [23 * 60, 0, 60]
    assert events("yesterday") == [24 * 60] * 3


def test_an_item_that_leaves_the_list_does_not_linger(prometheus):
    selector = 'sketchd_top{sketchd="history", monitor="pages", window="1m"}'
    found = over_time(prometheus, selector, NOW - 9 * MINUTE, NOW, MINUTE)
    assert [[*values.values()] for _, values in found] == [[1]] * 10


def test_offsets_subqueries_and_range_selectors_find_their_samples(prometheus):
    hour = f'sketchd_window_events{{{EVENTS}, window="30m"}}'
    for expression, expected in {
        f"{hour} offset 1h": 30,
        f"{hour} @ {(NOW - HOUR) // 1000}": 30,
        f"count_over_time(sum({hour})[3d:1d])": 3,
        f"round(avg_over_time({hour}[2h]))": 30,
    }.items():
        assert [value for _, value in instant(prometheus, expression)] == [expected], expression


def test_a_window_beyond_what_is_kept_says_so_and_one_before_it_has_no_series(prometheus, run):
    coverage = f'sketchd_window_coverage_ratio{{{EVENTS}, window="40d"}}'
    ((_, share),) = instant(prometheus, coverage)
    assert share == ask(run, "events", start=NOW - 40 * DAY, end=NOW)["coverage"] < 0.6
    assert not instant(prometheus, f"sketchd_window_events{{{EVENTS}}}", NOW - 30 * DAY)


@pytest.mark.parametrize(
    ("selector", "words"),
    [
        (f'{USERS}, window="soon"', "window: 'soon' is not a duration"),
        (f'{USERS}, sketchd_by="contry"', "did you mean country?"),
        ('sketchd="history", monitor="fresh"', "keeps counters and no past"),
    ],
)
def test_a_refusal_reaches_whoever_asked_prometheus(prometheus, selector, words):
    query = urllib.parse.urlencode({"query": f"sketchd_distinct{{{selector}}}"})
    answer = json.loads(prometheus._get(f"api/v1/query?{query}"))
    assert words in answer["warnings"][0]
