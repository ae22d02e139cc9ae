import random
from collections import Counter

import pytest

from tests.support.offline import Run
from tests.support.rough_traffic import windows_and_truths

_rng = random.Random(0)
STREAMS = {
    "even": [_rng.randrange(6000) for _ in range(30_000)],
    "skewed": [int(_rng.paretovariate(0.2)) for _ in range(30_000)],
}


def exact(values, order):
    return sum(count**order for count in Counter(values).values())


def spread_over_panes(values, keys):
    rng, run = random.Random(1), Run(f"monitors: {{m: {{type: moment, field: k, {keys}}}}}")
    return run.feed({"ts": run.now - rng.randrange(300_000), "k": value} for value in values)


@pytest.mark.parametrize("stream", STREAMS)
def test_the_second_moment_and_the_concentration_are_within_the_error(stream):
    run, truth = spread_over_panes(STREAMS[stream], ""), exact(STREAMS[stream], 2)
    value, lower, upper = run.estimate("sketchd_moment", order="2")
    assert 0.85 * truth < lower < truth < upper < 1.2 * truth
    assert value == pytest.approx(truth, rel=0.1)
    assert run.value("sketchd_concentration_ratio") == pytest.approx(truth / 30_000**2, rel=0.1)


@pytest.mark.parametrize("window", ["5m", "all"])
@pytest.mark.parametrize("stream", STREAMS)
def test_a_higher_moment_stays_near_the_truth_even_when_panes_merge(stream, window):
    run = spread_over_panes(STREAMS[stream], f"order: 3, windows: [{window}]")
    value, lower, upper = run.estimate("sketchd_moment", order="3")
    truth = exact(STREAMS[stream], 3)
    assert 0.6 * truth < lower <= truth <= upper < (2 if stream == "skewed" else 100) * truth
    assert value == pytest.approx(truth, rel=0.2)
    assert "error is out of reach" in run.snapshot().monitors[0].guarantee


@pytest.mark.parametrize("order", [1, 2, 5])
def test_few_values_are_exact_and_an_idle_window_drains_to_zero(order):
    values = [value % 40 for value in STREAMS["skewed"][:1000]]
    run = spread_over_panes([*values, None, [1]], f"order: {order}")
    assert set(run.estimate("sketchd_moment")) == {exact(values, order)}
    assert run.skipped("m") == {"missing_field": 1, "wrong_type": 1}
    run.now += 300_000
    assert run.estimate("sketchd_moment") == (0, 0, 0)
    assert run.value("sketchd_concentration_ratio") == 0


def test_one_value_alone_has_all_the_concentration_wherever_the_edge_falls():
    run = spread_over_panes(["only"] * 3000, "panes: 2")
    for _ in range(7):
        run.now += 40_000
        assert run.value("sketchd_concentration_ratio") == pytest.approx(1)


@pytest.mark.parametrize("order", [2, 4])
def test_the_bounds_hold_through_edges_overflow_shards_and_restarts(order):
    def record(rng, step):
        return {"k": step // 6 if rng.random() < 0.03 * (step % 3) else rng.randrange(10**5)}

    held, estimated = [], 0
    keys = f"type: moment, field: k, order: {order}, error: 0.4"
    for (moment, _), records in windows_and_truths(keys, record):
        lower, upper = moment.bounds
        held.append(lower <= exact([each["k"] for each in records], order) <= upper)
        estimated += len({each["k"] for each in records}) > 300
    assert estimated > 30 and sum(held) >= 0.99 * len(held)
