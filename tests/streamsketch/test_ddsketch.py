import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsketch import DDSketch

QUANTILES = [0, 0.001, 0.07, 0.25, 0.5, 0.9, 0.99, 0.999, 1]
STREAMS = {
    "latencies": lambda rng: rng.lognormal(3, 2, 20_000),
    "both signs and zeros": lambda rng: rng.normal(0, 50, 20_000).round(),
    "negative": lambda rng: -rng.pareto(1, 20_000),
    "tiny": lambda rng: rng.random(20_000) * 1e-305,
    "huge": lambda rng: rng.random(20_000) * 1.7e308,
}
finite = st.floats(allow_nan=False, allow_infinity=False)


def of(values, *parameters):
    sketch = DDSketch(*parameters)
    sketch.update(values)
    return sketch


def exact(values, q):
    return sorted(values)[max(math.ceil(round(q * len(values), 9)), 1) - 1]


@pytest.mark.parametrize("error", [0.001, 0.01, 0.2])
@pytest.mark.parametrize("stream", STREAMS)
def test_every_quantile_is_within_the_relative_error(stream, error):
    values = np.sort(STREAMS[stream](np.random.default_rng(0))).tolist()
    sketch = of(values, error)
    for q in QUANTILES:
        truth, answer = exact(values, q), sketch.quantile(q)
        assert answer.lower <= truth <= answer.upper
        assert abs(answer.value - truth) <= error * abs(truth)


def test_absurd_outliers_leave_the_ordinary_quantiles_as_sharp_as_before():
    values = [*np.random.default_rng(0).lognormal(3, 1, 10_000), 1.7e308, -1.7e308, 5e-324]
    sketch = of(values)
    for q in [0.001, 0.5, 0.999]:
        assert sketch.quantile(q).value == pytest.approx(exact(values, q), rel=0.01)


def test_values_of_every_magnitude_widen_the_bounds_and_not_the_memory():
    values = (10 ** np.random.default_rng(0).uniform(-300, 300, 50_000)).tolist()
    sketch = of(values)
    assert sketch.nbytes <= sketch.max_nbytes
    for q in QUANTILES:
        assert sketch.quantile(q).lower <= exact(values, q) <= sketch.quantile(q).upper


def test_nan_and_infinities_are_skipped_and_counted():
    sketch = DDSketch()
    assert sketch.update([math.nan, math.inf, -math.inf]) == 3
    assert math.isnan(sketch.quantile(0.5).value)
    assert sketch.to_bytes() == DDSketch().to_bytes()


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(finite | st.integers(-3, 9), max_size=12),
    st.lists(finite | st.integers(-3, 9), max_size=5),
    st.sampled_from(QUANTILES),
    st.sampled_from([3, 2000]),
)
def test_the_bounds_hold_whichever_unsure_values_belong(sure, unsure, q, buckets):
    answer = of(sure, 0.01, buckets).quantile(q, of(unsure, 0.01, buckets))
    for belongs in itertools.product([False, True], repeat=len(unsure)):
        if values := sure + list(itertools.compress(unsure, belongs)):
            assert answer.lower <= exact(values, q) <= answer.upper
            assert answer.lower <= answer.value <= answer.upper
