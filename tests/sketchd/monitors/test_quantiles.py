import random
import re
from datetime import datetime

import numpy as np
import pytest

from sketchd.config.loader import ConfigError
from tests.support.offline import Run, plan_of
from tests.support.rough_traffic import windows_and_truths


def monitor(keys=""):
    return f"monitors: {{m: {{type: quantiles, field: x, {keys}}}}}"


def exact(values, q):
    return np.quantile(values, float(q), method="inverted_cdf")


def test_quantiles_are_within_the_error_despite_zeros_negatives_outliers_and_junk():
    rng = random.Random(0)
    values = [rng.lognormvariate(3, 2) * rng.choice([-1, 0, 1, 1]) for _ in range(4001)]
    values += [1e300, -1e300]
    run = Run(monitor("quantiles: [0, 0.1, 0.4, 0.75, 0.999, 1]"))
    run.feed({"ts": run.now - rng.randrange(300_000), "x": x} for x in values)
    run.feed([{"x": "NaN"}, {"x": "-inf"}, {"x": [2]}, {}])
    answers = {sample.labels["q"]: sample.value for sample in run.samples("sketchd_quantile")}
    assert list(answers) == ["0", "0.1", "0.4", "0.75", "0.999", "1"]
    assert answers == pytest.approx({q: exact(values, q) for q in answers}, rel=0.01)
    assert run.skipped("m") == {"not_a_number": 2, "wrong_type": 1, "missing_field": 1}
    run.now += 300_000
    assert run.samples("sketchd_quantile") == []


def test_the_bounds_hold_through_edges_overflow_shards_and_restarts():
    def record(rng, step):
        return {"x": rng.expovariate(1) * 10 ** (step % 4) - 2}

    checked = 0
    for samples, records in windows_and_truths("type: quantiles, field: x", record):
        for sample in samples if records else []:
            lower, upper = sample.bounds
            assert lower <= exact([each["x"] for each in records], sample.labels["q"]) <= upper
            assert lower <= sample.value <= upper
            checked += 1
    assert checked > 400


def test_editing_the_quantiles_keeps_the_state_and_editing_the_error_does_not():
    def fingerprint(keys):
        return plan_of(monitor(keys)).installed["m"].fingerprint

    assert fingerprint("") == fingerprint("quantiles: 0.25") != fingerprint("error: 0.02")


def test_a_quantile_listed_twice_is_one_series():
    run = Run(monitor("quantiles: [0.5, 0.50]")).feed([{"x": 7}])
    assert run.value("sketchd_quantile", q="0.5") == 7


def test_a_percentile_is_refused_with_the_fix():
    with pytest.raises(ConfigError, match=r"write the 99th percentile as 0\.99"):
        plan_of(monitor("quantiles: [50, 99]"))


def test_the_bounds_hold_on_a_real_access_log_that_is_out_of_order(sample_data):
    run = Run("""
        clock: event
        streams: {log: {format: combined_log, time: time}}
        monitors: {m: {type: quantiles, field: bytes, windows: [90m, 1d]}}
    """)
    lines, sizes = (sample_data / "apache-access.log").read_bytes().splitlines(), []
    for start in range(0, 8000, 500):
        run.feed(lines[start : start + 500])
        for line in lines[start : start + 500]:
            stamp, size = re.search(r'\[(.*?)\] ".*?" \d+ (\S+)', line.decode()).groups()
            sizes.append((datetime.strptime(stamp, "%d/%b/%Y:%H:%M:%S %z").timestamp(), size))
        now = max(time for time, _ in sizes)
        for window, seconds in [("90m", 5400), ("1d", 86_400)]:
            inside = [int(size) for time, size in sizes if time > now - seconds and size != "-"]
            for q in ["0.5", "0.9", "0.99"]:
                _, lower, upper = run.estimate("sketchd_quantile", window=window, q=q)
                assert lower <= exact(inside, q) <= upper
    assert sum(run.skipped("m").values()) == sum(size == "-" for _, size in sizes) > 0
