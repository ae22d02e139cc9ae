import numpy as np
import pytest

from streamsketch import Items, RotatingBloomFilter

FRESH = Items(range(400_000))


@pytest.mark.parametrize("rate", [0.3, 0.01, 0.001, 0.0001])
def test_false_repeats_stay_under_the_rate_however_long_the_stream(rate):
    new = RotatingBloomFilter(20_000, rate).update(FRESH)
    assert 0.3 * rate < 1 - new.mean() <= rate


def test_the_rate_holds_at_its_worst_just_before_a_rotation():
    seen = RotatingBloomFilter(100_000, 0.02)
    new = seen.update(FRESH[:200_000])
    assert 0.014 < 1 - new[-10_000:].mean() <= 0.02


def test_an_item_is_always_a_repeat_within_capacity_and_new_again_long_after():
    ids = np.random.default_rng(0).integers(0, 400, 6000).tolist()
    verdicts = RotatingBloomFilter(50, 1e-9).update(ids)
    recent, forgotten = [], 0
    for item, new in zip(ids, verdicts, strict=True):
        if item not in recent:
            assert new
        else:
            others_since = recent.index(item)
            assert not new or others_since >= 50
            assert new or others_since < 100
            forgotten += new
            recent.remove(item)
        recent.insert(0, item)
    assert forgotten > 1000


def test_merging_remembers_what_fits_and_never_saturates():
    whole = RotatingBloomFilter(10_000, 0.01)
    for start in range(0, 120_000, 4000):
        part = RotatingBloomFilter(10_000, 0.01)
        part.update(FRESH[start : start + 4000])
        whole.merge(part)
        assert not whole.copy().update(FRESH[start : start + 4000]).any()
        if start == 4000:
            assert not whole.copy().update(FRESH[:8000]).any()
    assert whole.update(FRESH[200_000:205_000]).mean() >= 0.99
