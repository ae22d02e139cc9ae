"""Ranges, steps and calendar windows against exact answers, where clocks and groups are awkward."""

import math
import random
from collections import Counter, defaultdict
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from sketchd.settings import DAY, HOUR, MINUTE
from tests.support.offline import NOW, Run
from tests.support.past import ask, past_of

WINDOWS = "today, yesterday, this_week, last_week, this_month, last_month"
MONITORS = """
timezone: {zone}
monitors:
  events: {{type: count, {keys}}}
  users: {{type: distinct, field: user, confidence: 0.999999, {keys}}}
  pages: {{type: top, field: page, k: 3, error: 0.05, {keys}}}
  median: {{type: quantiles, field: ms, quantiles: [0.5], {keys}}}
  spread: {{type: stats, field: ms, {keys}}}
"""
NAMES = ("events", "users", "pages", "median", "spread")
EXACT = {
    "sketchd_window_events": lambda records, _: len(records),
    "sketchd_distinct": lambda records, _: len({each["user"] for each in records}),
    "sketchd_top": lambda records, labels: sum(each["page"] == labels["item"] for each in records),
    "sketchd_quantile": lambda records, _: sorted(each["ms"] for each in records)[
        math.ceil(len(records) / 2) - 1
    ],
    "sketchd_mean": lambda records, _: sum(each["ms"] for each in records) / len(records),
}


def record(rng, time, **more):
    page = f"/{int(rng.paretovariate(0.7))}"
    return {"ts": time, "user": rng.randrange(5000), "page": page, "ms": rng.randrange(900), **more}


def check(name, labels, lower, upper, records):
    """Returns whether the series is of a kind that is checked."""
    if name not in EXACT or (not records and name in ("sketchd_quantile", "sketchd_mean")):
        return False
    exact = EXACT[name](records, labels)
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    assert lower - 1e-6 <= exact <= upper + 1e-6, (name, labels)
    return True


def check_all(series, records):
    checked = [
        check(each["name"], each["labels"], each.get("lower"), each.get("upper"), records)
        for each in series
    ]
    assert any(checked)
    for each in series:
        if each["name"] == "sketchd_window_events":
            assert each["lower"] == each["value"] == each["upper"] == len(records)


def days_of(window, today):
    """Worked out on dates alone, with no instants."""
    monday, first = today - timedelta(today.weekday()), today.replace(day=1)
    one = timedelta(1)
    return {
        "today": (today, today),
        "yesterday": (today - one, today - one),
        "this_week": (monday, today),
        "last_week": (monday - 7 * one, monday - one),
        "this_month": (first, today),
        "last_month": ((first - one).replace(day=1), first - one),
    }[window]


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Paris", "2027-03-28", 23),
        ("Europe/Paris", "2027-10-31", 25),  # a month's end, too
        ("America/Santiago", "2027-09-05", 23),  # it has no midnight
        ("America/Havana", "2027-11-07", 25),  # it has two
        ("Australia/Lord_Howe", "2027-04-04", 24.5),
        ("Asia/Kolkata", "2027-12-31", 24),
        ("Asia/Kathmandu", "2028-02-29", 24),
    ],
)
def test_awkward_days_are_exact_for_counts_and_within_the_bounds_for_the_rest(zone, day, hours):
    rng, local, day = random.Random(day), ZoneInfo(zone), date.fromisoformat(day)
    noon = int(datetime(day.year, day.month, day.day, 12, tzinfo=local).timestamp()) * 1000

    def date_of(time):
        return datetime.fromtimestamp(time // 1000, local).date()

    yaml = MONITORS.format(zone=zone, keys=f"history: 70d, windows: [{WINDOWS}]")
    run, records = Run(yaml, now=noon - 2 * DAY), []

    def advance(until):
        """Records lie on each quarter of an hour, and a millisecond before it."""
        quarters = range(run.now + 15 * MINUTE, until + 1, 15 * MINUTE)
        new = [record(rng, time - early) for time in quarters for early in (1, 0)]
        records.extend(new)
        run.wait(until - run.now).feed(new)

    def check_windows():
        by_window = defaultdict(list)
        for sample in run.snapshot().samples():
            if sample.bounds and "window" in sample.labels:
                series = {"name": sample.family.name, "labels": sample.labels}
                numbers = zip(
                    ("value", "lower", "upper"), (sample.value, *sample.bounds), strict=True
                )
                by_window[sample.labels["window"]].append(series | dict(numbers))
        assert len(by_window) == 6
        for window, series in by_window.items():
            first, last = days_of(window, date_of(run.now))
            check_all(series, [each for each in records if first <= date_of(each["ts"]) <= last])

    def check_steps():
        for name in NAMES:
            answer = ask(run, name, start=day - timedelta(1), end=day + timedelta(2), step="1d")
            lengths = [(step["to"] - step["from"]) / HOUR for step in answer["steps"]]
            assert lengths == [24, hours, 24]
            for later, step in enumerate(answer["steps"], -1):
                own = [each for each in records if date_of(each["ts"]) == day + timedelta(later)]
                check_all(step["series"], own)
        for step in ask(run, "events", start=day - timedelta(1), step="1mo")["steps"]:
            first = date_of(step["from"])
            own = [each for each in records if first <= date_of(each["ts"])]
            check_all(step["series"], [e for e in own if date_of(e["ts"]).month == first.month])

    while run.now < noon + 2 * DAY:
        near_midnight = date_of(run.now - 2 * HOUR) != date_of(run.now + 2 * HOUR)
        watched = near_midnight and abs(run.now - noon) < DAY
        advance(run.now + (30 * MINUTE if watched else 2 * HOUR))
        if watched:
            check_windows()
    check_steps()
    hourly = ask(run, "events", start=day, end=day + timedelta(1), step="1h")["steps"]
    assert len(hourly) == math.ceil(hours)
    for step in hourly:
        check_all(step["series"], [e for e in records if step["from"] <= e["ts"] < step["to"]])

    run.wait(25 * DAY).restart().wait(MINUTE)  # by now each day is one pane
    check_windows()
    check_steps()


def test_a_change_of_zone_keeps_the_past_and_widens_the_bounds_of_its_days():
    rng, keys = random.Random(0), "history: 40d"
    records = [record(rng, time) for time in range(NOW - 30 * DAY, NOW, 20 * MINUTE)]
    run = Run(MONITORS.format(zone="UTC", keys=keys)).feed(records).wait(MINUTE)
    run.edit(MONITORS.format(zone="Asia/Kolkata", keys=keys)).wait(MINUTE)
    steps = ask(run, "events", start="2026-12-20", end="2027-01-14", step="1d")["steps"]
    found = [step["series"][0] for step in steps]
    assert all(each["lower"] <= 72 <= each["upper"] for each in found)
    assert found[0]["upper"] - found[0]["lower"] == 144
    assert found[-1]["upper"] - found[-1]["lower"] <= 6


@pytest.mark.parametrize("seed", range(2))
def test_bounds_hold_for_merged_groups_and_the_rest_when_groups_overflow(seed):
    rng, shards = random.Random(seed), 1 + seed % 2 * 2
    keys = "history: 30d, by: [country, app], max_groups: 5"
    yaml = MONITORS.format(zone="UTC", keys=keys) + f"checkpoint: {{topic: s, shards: {shards}}}"
    run, records = Run(yaml, now=NOW - 20 * DAY), []
    for turn in range(20):
        run.wait(DAY)
        for partition in range(shards):
            # The heavy groups change as the days pass, and differ among the shards.
            countries = [(int(rng.expovariate(0.6)) + turn // 4 + partition) % 9 for _ in range(80)]
            new = [
                record(rng, run.now - rng.randrange(DAY), country=str(each), app=rng.choice("aab"))
                for each in countries
            ]
            records += new
            run.feed(new, partition=partition, batch_size=40)
    checked = Counter()
    for name in NAMES:
        for by in (["country", "app"], ["country"], ["app"], []):
            start = NOW - rng.randrange(10 * DAY, 20 * DAY)
            answer = ask(run, name, start=start, step="4d", by=",".join(by))
            for step in (answer, *answer["steps"]):
                inside = [each for each in records if step["from"] <= each["ts"] < step["to"]]
                checked += check_groups(step["series"], inside, by, listed(run, name, by))
    assert min(checked["listed"], checked["rest"]) > 50


def listed(run, name, by):
    return {tuple(each[label] for label in by) for each in past_of(run)[name].listing(by).labels}


def check_groups(series, records, by, rows):
    rest, members = ("__other__",) * len(by), defaultdict(list)
    for each in records:
        group = tuple(each[label] for label in by)
        members[group if group in rows else rest].append(each)
    checked = Counter()
    for each in series:
        group = tuple(each["labels"][label] for label in by)
        bounds = each.get("lower"), each.get("upper")
        if check(each["name"], each["labels"], *bounds, members[group]):
            checked["rest" if by and group == rest else "listed"] += 1
    return checked
