import asyncio
import json
from datetime import UTC, datetime

import aiohttp
import pytest

from sketchd.serve import ranges, turns
from sketchd.serve.api import series_as_json
from sketchd.serve.past import finish
from sketchd.settings import DAY, HOUR, MINUTE
from tests.support.catalogue import CASES, RECORDS, configuration
from tests.support.offline import NOW, Run
from tests.support.past import ask, past_of
from tests.support.serving import Served, serving

EVENTS = "sketchd_window_events"
MERGED_BY_ORDER = {"count_by_morris", "weighted_matching"}
"""A scrape merges their panes in another order, and so has another estimate."""
MONITORS = """
timezone: Europe/Paris
monitors:
  users: {type: distinct, field: user, by: [country, app], history: 10d}
  events: {type: count, history: 10d, windows: [5m, today]}
  blocked: {type: bloom, field: user, keys: [mallory]}
"""


@pytest.fixture(scope="module")
def run():
    """A record each hour for five days, the last of them now."""
    hours = range(120)
    return Run(MONITORS).feed(
        {"ts": NOW - n * HOUR, "user": n, "country": "DE" if n % 3 else "FR", "app": n % 2}
        for n in hours
    )


async def get(server, path, **headers):
    async with (
        aiohttp.ClientSession() as session,
        session.get(f"{server.url}/api/v1/monitors/{path}", headers=headers) as response,
    ):
        return response.status, await response.text()


def test_a_time_may_be_written_in_many_ways_and_is_local_without_an_offset(run):
    assert datetime.fromtimestamp(NOW / 1000, UTC).isoformat() == "2027-01-15T08:00:00+00:00"
    midnight = NOW - 9 * HOUR
    for written in (
        "2027-01-15",
        "2027-01-15T00:00",
        "2027-01-15 00:00:00",
        "2027-01-14T23:00:00Z",
        "2027-01-15T04:30:00+05:30",
        "2027-01-15T04:30:00 05:30",
        str(midnight),
    ):
        answer = ask(run, "events", start=written)
        assert (answer["from"], answer["to"], answer["coverage"]) == (midnight, NOW + 1, 1)
        assert answer["series"][0]["value"] == 10 == run.value(EVENTS, window="today")
    assert ask(run, "events", start="2027-01")["from"] == midnight - 14 * DAY


def test_a_range_includes_its_start_and_not_its_end(run):
    def events(start, end):
        (series,) = ask(run, "events", start=NOW + start, end=NOW + end)["series"]
        return series["lower"], series["upper"]

    assert events(-3 * HOUR, -HOUR) == (2, 2)
    assert events(-3 * HOUR + 1, -HOUR) == (1, 1)
    assert events(-3 * HOUR, -HOUR + 1) == (3, 3)


def test_steps_are_cut_on_the_local_clock_and_add_up_to_the_range(run):
    for step, values in (("1d", [14, 24, 10]), ("12h", [2, 12, 12, 12, 10]), ("1mo", [48])):
        answer = ask(run, "events", start="-2d", step=step)
        assert [each["series"][0]["value"] for each in answer["steps"]] == values
        edges = [each["from"] for each in answer["steps"]] + [answer["to"]]
        assert edges == [answer["from"]] + [each["to"] for each in answer["steps"]]
    weeks = ask(run, "events", start="2027-01-01", step="1w")["steps"]
    assert weeks[-1]["from"] == NOW - 9 * HOUR - 4 * DAY  # a Monday


def test_what_is_not_kept_has_no_coverage_and_no_series_rather_than_zeros():
    run = Run(MONITORS).feed([{"user": 1}]).wait(MINUTE)
    answer = ask(run, "events", start="-20d", step="1d")
    assert 0.5 <= answer["coverage"] < 0.6
    assert (answer["steps"][0]["coverage"], answer["steps"][0]["series"]) == (0, [])
    assert (answer["steps"][-2]["coverage"], answer["steps"][-2]["series"][0]["value"]) == (1, 0)
    future = ask(run, "events", start=NOW + DAY, end=NOW + 2 * DAY)
    assert (future["coverage"], future["series"]) == (0, [])


def test_by_merges_groups_of_a_range_or_of_the_windows(run):
    def users(**question):
        series = ask(run, "users", **question)["series"]
        return {(*each["labels"].values(),)[1:]: round(each["value"]) for each in series}

    assert len(users(start="-12h")) == 4
    assert users(start="-12h", by="country") == {("DE",): 8, ("FR",): 4}
    assert users(start="-12h", by="") == {(): 12}
    assert users(by="") == {("5m",): 1}


def test_a_group_that_has_left_the_listing_is_still_counted_in_the_rest():
    run = Run("monitors: {m: {type: count, by: g, history: 3d}}").feed([{"g": "old"}])
    run.wait(3 * DAY + MINUTE).feed([{"g": "new"}])
    series = ask(run, "m", start=NOW)["series"]
    assert {each["labels"]["g"]: each["upper"] for each in series} == {"new": 1, "__other__": 1}


def test_a_list_says_whether_it_has_an_item(run):
    assert ask(run, "blocked", item="mallory")["listed"] is True
    assert ask(run, "blocked", item="alice")["listed"] is False


def keyed(series):
    return {
        (each["name"], *sorted((each["labels"] | {"window": ""}).items())): each for each in series
    }


@pytest.mark.parametrize("name", CASES)
def test_every_type_answers_a_range_as_its_window_or_says_why_it_cannot(name, tmp_path):
    run = Run(configuration(name), tmp_path).feed(RECORDS, "shop").feed(RECORDS[50:], "mirror")
    monitor = run.pipeline.plan.monitors[name]
    if why := monitor.why_no_ranges():
        with pytest.raises(ranges.Refusal) as refusal:
            ask(run, name, start="-5m")
        assert str(refusal.value) == f"from: {why}"
        return
    (scraped,) = run.snapshot().monitors
    for window in monitor.time_windows:
        span = monitor.span(window, run.now)
        answer = ask(run, name, start=max(span.start, 0), end=min(span.end, run.now + 1))
        own = [each for each in scraped.samples if each.labels.get("window") == window.label]
        expected, found = keyed(map(series_as_json, own)), keyed(answer["series"])
        assert found.keys() == expected.keys()
        for key, series in found.items():
            if name not in MERGED_BY_ORDER:
                assert series["value"] == pytest.approx(expected[key]["value"])
            elif "lower" in series:
                assert series["lower"] <= expected[key]["upper"]
                assert series["upper"] >= expected[key]["lower"]
        details = [each for each in scraped.details if each["window"] == window.label]
        assert len(answer["details"]) == len(details)


@pytest.mark.parametrize(
    ("path", "parameter", "words"),
    [
        ("users?form=-1d", "form", "did you mean from?"),
        ("users?from=", "from", "is not a time"),
        ("users?from=soon", "from", "is not a time"),
        ("users?from=1799990000", "from", "epoch milliseconds"),
        ("users?from=-3", "from", "is not a time"),
        ("users?from=2027-02-30", "from", "is not a time"),
        ("users?from=0001-01-01", "from", "between the years"),
        ("users?from=2030-01-01", "from", "before now, which is 2027-01-15T09:00:00+01:00"),
        ("users?from=-1d&from=-2d", "from", "twice"),
        ("users?from=-1d&to=" + "9" * 5000, "to", "is not a time"),
        ("users?from=-1d&to=-2d", "to", "after `from`"),
        ("users?step=1d", "from", "need it"),
        ("users?from=-1d&step=0s", "step", "is not a step"),
        ("users?from=-1d&step=1y", "step", "is not a step"),
        ("users?from=-1d&step=1ms", "step", "the limit is 1,500 steps"),
        ("users?from=-1d&by=contry", "by", "did you mean country?"),
        ("events?by=country", "by", "it has no groups"),
        ("users?item=7", "item", "top, bloom and first_seen do"),
        ("blocked?from=-1d&item=7", "from", "no past"),
    ],
    ids=lambda value: value[:30],
)
async def test_a_bad_question_gets_a_400_that_names_the_parameter(run, path, parameter, words):
    async with serving(Served(run)) as server:
        status, body = await get(server, path)
    assert (status, json.loads(body)["parameter"]) == (400, parameter)
    assert json.loads(body)["error"].startswith(f"{parameter}: ")
    assert words in json.loads(body)["error"]


@pytest.mark.parametrize(
    ("module", "limit", "value", "words"),
    [
        (ranges, "MOST_SERIES", 90, "90 series"),
        (ranges, "MOST_BYTES", 1000, "0 MB"),
        (turns, "MOST_SECONDS", 0, "0 seconds"),
    ],
)
async def test_a_question_past_a_limit_is_told_which(run, monkeypatch, module, limit, value, words):
    monkeypatch.setattr(module, limit, value)
    async with serving(Served(run)) as server:
        status, body = await get(server, "users?from=-1d&step=1h")
    assert status == 400
    assert f"the limit is {words}" in body


async def test_a_question_needs_the_token_and_a_monitor_that_exists(run):
    async with serving(Served(run), token="s3cret") as server:
        assert (await get(server, "users?from=-1d"))[0] == 401
        assert (await get(server, "users?bad=1"))[0] == 401
        assert (await get(server, "users?from=-1d", Authorization="Bearer s3cret"))[0] == 200
        status, body = await get(server, "user?from=-1d", Authorization="Bearer s3cret")
    assert (status, json.loads(body)["error"][-19:]) == (404, "did you mean users?")


def test_a_monitor_that_is_catching_up_gives_no_series():
    run = Run(MONITORS).feed([{"user": 1}])
    pasts = past_of(run, settled=False)
    answer = json.loads(finish(ranges.answering(pasts, "events", ranges.Question("-1h"))))
    assert (answer["ready"], answer["coverage"], answer["series"]) == (False, 0, [])


def test_records_that_come_between_the_turns_of_a_question_do_not_change_its_answer():
    run = Run(MONITORS).feed({"ts": NOW - n * MINUTE, "user": n} for n in range(3000))
    expected = ask(run, "events", start="-3d", step="1h")
    work = ranges.answering(past_of(run), "events", ranges.Question("-3d", step="1h"))
    for _ in range(30):
        next(work)
        run.feed([{"user": 0}, {"user": 0, "ts": NOW - DAY}]).wait(HOUR)
    assert json.loads(finish(work)) == expected


async def test_a_question_waits_while_a_scrape_is_under_way(run):
    subject, order = Served(run), []
    subject.gate.clear()
    async with serving(subject) as server, aiohttp.ClientSession() as session:
        scrape = asyncio.create_task(session.get(f"{server.url}/metrics"))
        while not subject.snapshots:
            await asyncio.sleep(0)
        question = asyncio.create_task(get(server, "users?from=-1h"))
        question.add_done_callback(order.append)
        for _ in range(20):
            await get(server, "users?bad=1")
        assert not order
        subject.gate.set()
        assert ((await scrape).status, (await question)[0]) == (200, 200)
