import numpy as np
import pytest

from sketchd.monitors._keys import KeyIndex, first_of_each, sums_by_slot
from sketchd.monitors._rows import divide_times
from sketchd.monitors.choices import chosen
from sketchd.monitors.offsets import FOREVER, NEVER
from streamsketch import Items


@pytest.mark.parametrize("count", [1, 2, 50, 5000])
@pytest.mark.parametrize("spread", [1, 1000, 10**7])
@pytest.mark.parametrize("stray", [0, 10**13])
def test_times_are_divided_as_a_search_of_the_edges_divides_them(count, spread, stray):
    rng = np.random.default_rng([count, spread])
    times = rng.integers(spread, size=count)
    times[rng.integers(count)] += stray
    edges = np.sort([NEVER, *rng.integers(-1, spread + 2, 40), FOREVER])
    segments = np.searchsorted(edges, times, "right") - 1
    expected = [
        (each, len(own), own.min(), own.max())
        for each in np.unique(segments)
        for own in [times[segments == each]]
    ]
    order, found = divide_times(times, times.min(), times.max(), edges, True)
    assert found == expected
    assert order.tolist() == np.argsort(segments, kind="stable").tolist()
    assert divide_times(times, times.min(), times.max(), edges, False) == (None, expected)


@pytest.mark.parametrize("hashed", [False, True])
def test_chosen_items_are_those_that_indexing_gives(hashed):
    items, index = Items(["a", "", "ccc", "dd"]), np.array([3, 0, 3, 1])
    if hashed:
        _ = items.hashes
    some = chosen(chosen(items, index), np.array([2, 1, 3]))
    assert (len(some), [*some], [*some[1:]]) == (3, [b"dd", b"a", b""], [b"a", b""])
    assert some.hashes.tolist() == Items(["dd", "a", ""]).hashes.tolist()


def test_a_chosen_array_keeps_its_type_and_shape():
    numbers, index = np.arange(12), np.array([2, 0])
    for values in (numbers, numbers / 2, numbers > 0, numbers[::2], numbers.reshape(-1, 2)):
        assert chosen(values, index).dtype == values.dtype
        assert chosen(values, index).tolist() == values[index].tolist()


@pytest.mark.parametrize("count", [0, 1, 40, 3000])
def test_keys_are_found_and_summed_as_numpy_does_it(count):
    rng = np.random.default_rng(count)
    slots = rng.integers(500, size=count)
    keys = rng.integers(2**64, size=500, dtype=np.uint64)
    assert KeyIndex(keys[1:]).find(keys[slots]).tolist() == slots.tolist()
    assert first_of_each(keys[slots]).tolist() == sorted(np.unique(slots, return_index=True)[1])
    for amounts in (None, slots % 3 == 0, slots - 9, (slots % 7).astype(np.uint8)):
        assert (sums_by_slot(slots, amounts, 500) == np.bincount(slots, amounts, 500)).all()
