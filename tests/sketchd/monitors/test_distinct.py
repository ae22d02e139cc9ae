import json

import numpy as np
import pytest

from tests.support.offline import Run, plan_of

ALGORITHMS = ["ultraloglog", "hyperloglog", "bjkst", "flajolet_martin", "ams", "min_hash"]


def distinct(keys):
    return f"monitors: {{users: {{type: distinct, {keys}}}}}"


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_bounds_hold_as_the_window_slides_over_two_shards_and_then_drains(algorithm):
    keys = f"field: user, windows: [1m], error: 0.2, confidence: 0.999, algorithm: {algorithm}"
    run = Run(distinct(keys) + "\ncheckpoint: {topic: state, shards: 2}")
    random, seen = np.random.default_rng(0), []
    for step in range(8):
        run.now += 23_000
        draws = random.integers(0, (30_000, 4000), (1000, 2)).tolist()
        records = [{"ts": run.now - age, "user": user} for age, user in draws]
        seen += records
        truth = len({each["user"] for each in seen if each["ts"] > run.now - 60_000})
        estimate = run.feed(records, partition=step).restart().estimate("sketchd_distinct")
        assert estimate.lower <= truth <= estimate.upper < 5 * estimate.lower
    run.now += 60_000
    assert run.estimate("sketchd_distinct") == (0, 0, 0)


def test_a_values_identity_is_its_text_and_a_list_of_fields_is_one_key():
    pairs = [(42, "a"), (42.0, "a"), ("42", "a"), (4, "2a"), (2**63, "a"), (2**63 + 1, "a")]
    run = Run(distinct("field: [user, app]")).feed([{"user": u, "app": a} for u, a in pairs])
    assert run.estimate("sketchd_distinct") == (4, 4, 4)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_real_user_agents_are_within_the_bounds(algorithm, sample_data):
    lines = (sample_data / "usagov-clicks.jsonl").read_bytes().splitlines()
    agents = [click["a"] for click in map(json.loads, lines) if "a" in click]
    run = Run(distinct(f"field: agent, error: 0.15, algorithm: {algorithm}"))
    _, lower, upper = run.feed([{"agent": each} for each in agents]).estimate("sketchd_distinct")
    assert lower <= len(set(agents)) <= upper


@pytest.mark.parametrize(
    ("keys", "ending"),
    [
        ("algorithm: bjkst", "% at 99% confidence, of which the window's edge is 3.4%"),
        ("algorithm: flajolet_martin, error: 0.5, windows: all", "% at 99% confidence"),
        ("algorithm: flajolet_martin", "flajolet_martin cannot reach the 2% asked"),
        (
            "algorithm: ams, windows: today",
            "a factor of 3 at 99% confidence; ams cannot reach the 2% asked",
        ),
        ("algorithm: min_hash, error: 0.001", "min_hash cannot reach the 0.1% asked"),
        ("error: 0.00001", "ultraloglog cannot reach the 0.001% asked"),
    ],
)
def test_the_guarantee_says_when_the_error_is_out_of_reach(keys, ending):
    monitor = plan_of(distinct(f"field: user, {keys}")).installed["users"].monitor
    assert monitor.guarantee().endswith(ending)
