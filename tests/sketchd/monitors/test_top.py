import random
from collections import Counter, defaultdict

import numpy as np
import pytest

from sketchd.errors import UsageError
from sketchd.settings import HOUR, MINUTE
from tests.support.offline import Run, plan_of
from tests.support.past import ask
from tests.support.rough_traffic import windows_and_truths

ERROR = 0.01


@pytest.mark.parametrize("weight", [None, "size"])
@pytest.mark.parametrize("batch_size", [100, 700, 5000])
def test_the_error_holds_whether_batches_are_added_or_merged(batch_size, weight):
    weighted = f", weight: {weight}" if weight else ""
    keys = f"field: page, k: 20, error: {ERROR}, windows: [1m, 1h]{weighted}"
    draw, run = random.Random(1), Run(f"monitors: {{pages: {{type: top, {keys}}}}}")
    exact = {"1m": Counter(), "1h": Counter()}
    for _ in range(3):
        run.now += 300_000
        exact["1m"].clear()
        pages = [str(int(20_000 ** draw.random())) for _ in range(5000)]
        records = [{"page": page, "size": draw.randrange(4)} for page in pages]
        run.feed(records, batch_size=batch_size)
        for counts in exact.values():
            for record in records:
                counts[record["page"]] += record.get(weight, 1)

    for window, counts in exact.items():
        listed = {each.labels["item"]: each for each in run.samples("sketchd_top", window=window)}
        assert listed.keys() >= {page for page, _ in counts.most_common(5)}
        for page, sample in listed.items():
            lower, upper = sample.bounds
            assert lower <= counts[page] <= upper <= lower + ERROR * counts.total()


def by_item(samples):
    return {each.labels["item"]: each for each in samples if "item" in each.labels}


def varieties(pairs):
    return Counter(key for key, _ in set(pairs))


@pytest.mark.parametrize("keys", ["", ", distinct: user, confidence: 0.999999"])
def test_bounds_and_floors_hold_through_edges_overflow_shards_and_restarts(keys):
    def record(rng, step):
        return {"page": str(int(300 ** rng.random()) + step // 6), "user": rng.randrange(500)}

    checked, monitor = 0, f"type: top, field: page, k: 3, error: 0.1{keys}"
    for samples, records in windows_and_truths(monitor, record):
        pairs = [(each["page"], each["user"]) for each in records]
        exact = varieties(pairs) if keys else Counter(page for page, _ in pairs)
        for page, sample in by_item(samples).items():
            assert sample.bounds[0] <= exact.pop(page, 0) <= sample.bounds[1]
            checked += 1
        (floor,) = (each.value for each in samples if each.family.name == "sketchd_top_floor")
        assert max(exact.values(), default=0) <= floor
    assert checked > 300


def test_a_coarse_sketch_finds_the_two_leaders_of_a_long_tail():
    run = Run("monitors: {m: {type: top, field: k, k: 2, error: 0.2, windows: [all]}}")
    run.feed({"k": key} for key in ["hot"] * 3 + ["warm"] * 2 + [f"x{n}" for n in range(24)])
    listed = by_item(run.samples("sketchd_top"))
    assert {item: each.value for item, each in listed.items()} == {"hot": 3, "warm": 2}


def test_the_clients_with_the_most_different_paths_of_a_real_log_are_listed(sample_data):
    lines = (sample_data / "apache-access.log").read_bytes().splitlines()
    run = Run("""
        clock: event
        streams: {site: {format: combined_log, time: time}}
        monitors: {m: {type: top, field: client, distinct: path, k: 5, windows: [all, 7d]}}
    """).feed(lines, batch_size=500)
    exact = varieties((line.split()[0].decode(), line.split()[6]) for line in lines)
    for window in ("all", "7d"):
        listed = by_item(run.samples("sketchd_top_distinct", window=window))
        assert listed.keys() == dict(exact.most_common(5)).keys()
        for client, sample in listed.items():
            lower, upper = sample.bounds
            assert lower <= exact[client] <= upper <= lower + 0.3 * exact[client]


def test_the_most_varied_of_a_zipf_stream_are_found_in_24_merged_parts():
    rng, pairs = np.random.default_rng(0), []
    run = Run("monitors: {m: {type: top, field: k, distinct: v, error: 0.005, windows: [1h]}}")
    for _ in range(24):
        run.now += 2 * MINUTE
        keys, values = (50_000 ** rng.random(4000)).astype(int), rng.integers(20_000, size=4000)
        part = [*zip(map(str, keys.tolist()), values.tolist(), strict=True)]
        run.feed(b'{"ts": %d, "k": %s, "v": %d}' % (run.now, k.encode(), v) for k, v in part)
        pairs += part
    exact, listed = varieties(pairs), by_item(run.samples("sketchd_top_distinct"))
    assert len(listed.keys() & dict(exact.most_common(10))) >= 9
    assert all(each.bounds[0] <= exact[key] <= each.bounds[1] for key, each in listed.items())


TRENDING = "monitors: {m: {type: top, field: page, k: 3, windows: [5m], rising_over: 1h}}"


def test_a_new_page_with_a_fortieth_of_the_traffic_leads_larger_steady_ones():
    rng, run, sent = random.Random(0), Run(TRENDING), []
    for minutes_left in range(70, 0, -1):
        run.now += MINUTE + 53  # so that the window ends inside a pane
        records = [
            {
                "ts": run.now - rng.randrange(MINUTE),
                "page": "new"
                if minutes_left <= 3 and rng.random() < 0.025
                else str(int(20_000 ** rng.random())),
            }
            for _ in range(1500)
        ]
        sent += records
        run.feed(records)
    exact, start = defaultdict(float), run.now - 5 * MINUTE
    for record in sent:
        if record["ts"] > start - HOUR:
            exact[record["page"]] += 1 if record["ts"] > start else -1 / 12
    recent = Counter(each["page"] for each in sent if each["ts"] > start)
    assert recent["1"] > recent["2"] > recent["3"] > recent["new"]

    listed = by_item(run.samples("sketchd_top_rise"))
    assert next(iter(listed)) == "new"
    assert listed["new"].value == pytest.approx(exact["new"], rel=0.05)
    for page, sample in listed.items():
        assert sample.bounds[0] - 1e-9 <= exact.pop(page) <= sample.bounds[1] + 1e-9
    assert max(exact.values()) <= run.value("sketchd_top_floor") < listed["new"].bounds[0]


def test_a_rise_holds_by_group_through_overflow_and_shards():
    rng, sent, checked = random.Random(0), [], 0
    run = Run("""
        checkpoint: {topic: state, shards: 2}
        monitors:
          m: {type: top, field: page, weight: w, k: 2, error: 0.1, windows: [1m], rising_over: 2m,
              by: g, max_groups: 2, panes: 4}
    """)
    for step in range(25):
        run.now += 17_000
        for partition in range(2):
            records = [
                {
                    "ts": run.now - rng.randrange(30_000),
                    "g": rng.choice("aab" if step < 9 else "ccd"),
                }
                | {"page": str(int(99 ** rng.random()) + step // 5), "w": rng.randrange(4)}
                for _ in range(80)
            ]
            sent += records
            run.feed(records, partition=partition)
        samples = run.snapshot().monitors[0].samples
        listed, exact = {each.labels["g"] for each in samples}, defaultdict(float)
        for each in sent:
            age, group = run.now - each["ts"], each["g"] if each["g"] in listed else "__other__"
            scale = 1 if age < MINUTE else -0.5 if age < 3 * MINUTE else 0
            exact[group, each["page"]] += scale * each["w"]
        for sample in samples:  # a group's floor follows its items
            group = sample.labels["g"]
            if sample.bounds:
                rise = exact.pop((group, sample.labels["item"]), 0)
                assert sample.bounds[0] <= rise <= sample.bounds[1]
                checked += 1
            else:
                assert all(rise <= sample.value for (g, _), rise in exact.items() if g == group)
    assert checked > 100


def test_a_baseline_can_be_added_and_edited_without_loss():
    run = Run("monitors: {m: {type: top, field: page, windows: [5m], history: 3h}}")
    for age, count in ((100 * MINUTE, 48), (30 * MINUTE, 24), (MINUTE, 10)):
        run.feed([{"ts": run.now - age, "page": "a"}] * count)
    for baseline, rise in (("1h", 10 - 24 / 12), ("2h", 10 - 72 / 24)):
        run.edit(TRENDING.replace("1h", f"{baseline}, history: 3h"))
        assert run.estimate("sketchd_top_rise") == pytest.approx([rise] * 3)


@pytest.mark.parametrize(
    ("keys", "expected"), [("", 6), (", distinct: user", 3), (", rising_over: 1h", 6 - 2)]
)
def test_an_unlisted_item_can_be_asked_about_in_a_past_range(keys, expected):
    run = Run(f"monitors: {{m: {{type: top, field: page, k: 1, history: 1d{keys}}}}}")
    start = run.now - 5 * HOUR
    run.feed({"ts": start + n, "page": "big", "user": n} for n in range(50))
    run.feed({"ts": start + n, "page": "small", "user": n % 3} for n in range(-2, 6))
    (found,) = ask(run, "m", start=start, end=start + HOUR, item="small")["series"]
    assert (found["labels"]["item"], found["value"]) == ("small", expected)
    assert found["lower"] <= expected <= found["upper"] <= expected + 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("distinct: user, weight: size", "distinct or weight"),
        ("distinct: user, rising_over: 1h", "distinct or rising_over"),
        ("distinct: page", "name another field"),
        ("rising_over: 1h, min_share: 0.1", "rising_over or min_share"),
        ("rising_over: 1h, windows: [all]", "use a duration"),
        ("confidence: 0.9", "remove the key"),
    ],
)
def test_keys_that_do_not_go_together_are_refused_with_the_fix(keys, message):
    with pytest.raises(UsageError, match=message):
        plan_of(f"monitors: {{m: {{type: top, field: page, {keys}}}}}")


def test_the_coverage_of_a_rise_includes_its_baseline():
    run = Run("clock: event\n" + TRENDING)
    run.feed({"ts": run.now - n * MINUTE, "page": "a"} for n in range(14))
    run.pipeline.shards[0].monitors["m"].trackers[0].since = run.now - 13 * MINUTE
    assert run.value("sketchd_window_coverage_ratio") == pytest.approx(13 / 65, abs=0.001)
