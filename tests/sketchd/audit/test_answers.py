"""That the exact answers are exact, and that each check can fail."""

import random
from collections import Counter
from itertools import permutations

import numpy as np
import pytest

from sketchd.audit.answers import matching, texts
from sketchd.errors import SketchdError
from sketchd.monitors import rankings
from sketchd.monitors.types.forward import Forward
from sketchd.monitors.types.histogram import Histogram
from sketchd.monitors.types.sample import RecordSample
from streamsketch import Estimate, Funnel, GreedyMatching, NearDuplicates
from tests.sketchd.audit.test_audit import PAST, audited, write
from tests.sketchd.monitors.test_funnel import STEPS, plain_funnel
from tests.support.catalogue import configuration

STREAM = "streams: {shop: {time: ts}}\nmonitors:\n"


def exact_by(series, name, label):
    return {each["labels"].get(label): each["exact"] for each in series if each["name"] == name}


def test_rankings_sums_and_funnels_are_those_of_plain_python(tmp_path, capsys):
    yaml = f"""{STREAM}
  varied: {{type: top, field: rider, distinct: driver, k: 2, windows: [1m]}}
  rising: {{type: top, field: path, rising_over: 2m, k: 2, windows: [1m]}}
  spread: {{type: stats, field: lat, windows: [1m]}}
  buckets: {{type: histogram, field: lat, buckets: [0]}}
  way:
    {{type: funnel, field: user, within: 40s, capacity: 16, confidence: 0.999999, windows: [3m],
     steps: {{view: {{event: view}}, cart: {{event: cart}}, paid: {{event: paid}}}}}}
"""
    rng = random.Random(0)
    records = [
        each | {"ts": each["ts"] // 8000 * 8000, "user": each["rider"], "event": rng.choice(STEPS)}
        for each in PAST
    ]
    _, series = audited(capsys, *write(tmp_path, yaml, records))
    now = records[-1]["ts"]
    recent = [each for each in records if each["ts"] > now - 60_000]

    varied = Counter(str(rider) for rider, _ in {(e["rider"], e["driver"]) for e in recent})
    rises = Counter(each["path"] for each in recent)
    for each in records:
        rises[each["path"]] -= 0.5 * (60_000 <= now - each["ts"] < 180_000)
    floors = exact_by(series, "sketchd_top_floor", "monitor")
    for name, family, totals in (("varied", "distinct", varied), ("rising", "rise", rises)):
        listed = exact_by(series, f"sketchd_top_{family}", "item")
        assert len(listed) == 2
        assert listed == {item: totals.pop(item) for item in listed}
        assert floors[name] == max(totals.values())
    assert exact_by(series, "sketchd_sum", "")[None] == pytest.approx(sum(e["lat"] for e in recent))
    assert exact_by(series, "sketchd_last", "")[None] == max((e["ts"], e["lat"]) for e in recent)[1]
    south = sum(each["lat"] <= 0 for each in records)
    assert exact_by(series, "sketchd_histogram_bucket", "le") == {"0": south, "+Inf": len(records)}
    funnel = plain_funnel(records, now - 179_999, now + 1, 40_000)
    assert [*exact_by(series, "sketchd_funnel", "step").values()] == funnel
    assert funnel[0] > funnel[1] > funnel[2] > 0


def test_the_best_matching_is_that_of_trying_every_one():
    rng = random.Random(0)
    for _ in range(60):
        edges = {
            (b"l%d" % rng.randrange(6), b"r%d" % rng.randrange(6)): rng.randrange(1, 9)
            for _ in range(rng.randrange(1, 14))
        }
        pairings = [
            [edges.get((b"l%d" % left, b"r%d" % right), 0) for left, right in enumerate(rights)]
            for rights in permutations(range(6))
        ]
        assert matching._most_pairs(edges) == max(6 - each.count(0) for each in pairings)
        least, most = matching._limits(edges)
        assert least <= max(map(sum, pairings)) <= most


def test_each_text_is_compared_with_just_the_last_few():
    rng = random.Random(0)
    sets = [set(rng.sample("abcdefghij", rng.randrange(1, 6))) for _ in range(50)]
    plain = [
        max((len(own & each) / len(own | each) for each in sets[max(n - 4, 0) : n]), default=0)
        for n, own in enumerate(sets)
    ]
    assert [*texts._closest([[*each] for each in sets], 4)] == plain


@pytest.mark.parametrize(
    ("case", "limit", "note"),
    [
        ("near_duplicates", (texts, "MOST_TEXTS"), "too many texts"),
        ("matching", (matching, "MOST_EDGES"), "too many edges"),
    ],
)
def test_a_stream_too_large_to_hold_is_said_to_be(case, limit, note, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(*limit, 0)
    config, file = write(tmp_path, configuration(case))
    _, series = audited(capsys, config, f"shop={file}", f"mirror={file}")
    assert series and all(note in each["note"] for each in series)


def one_more(counts):
    return [counts[0] + 1, *counts[1:]]


FAULTS = {
    "funnel": (Funnel, "reached", lambda found: [Estimate(0, 0, 0)] * len(found)),
    "histogram": (Histogram, "counts", one_more),
    "forward": (Forward, "counts", one_more),
    "top": (rankings.Counts, "leaders", lambda rows: [each._replace(floor=0) for each in rows]),
    "rising": (rankings, "rise", lambda entry: (entry[0], 99, 99, 99)),
    "top_distinct": (rankings, "variety", lambda entry: (entry[0], 999, 999, 999)),
    "sample": (RecordSample, "window_details", lambda shown: {"records": shown["records"][:1] * 2}),
    "near_duplicates": (NearDuplicates, "update", np.zeros_like),
    "matching": (GreedyMatching, "estimate", lambda each: each._replace(edges=Estimate(9, 9, 9))),
    "weighted_matching": (
        GreedyMatching,
        "estimate",
        lambda each: each._replace(weight=Estimate(1e6, 1e6, 1e6)),
    ),
}


@pytest.mark.parametrize("case", FAULTS)
def test_a_monitor_that_lies_fails_the_audit(case, tmp_path, capsys, monkeypatch):
    owner, name, spoil = FAULTS[case]
    honest = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: spoil(honest(*arguments)))
    config, file = write(tmp_path, configuration(case))
    with pytest.raises(SketchdError, match=f"allows: {case}"):
        audited(capsys, config, f"shop={file}", f"mirror={file}")
