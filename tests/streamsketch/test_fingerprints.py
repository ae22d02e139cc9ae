from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsketch import MultisetFingerprint, SequenceCheck

seeded = settings(derandomize=True, deadline=None, max_examples=200)


def fingerprint(items, seed=0):
    sketch = MultisetFingerprint(seed)
    sketch.update(items)
    return sketch


def verdict(ids):
    check = SequenceCheck()
    check.update(ids)
    return check.verdict()


@seeded
@given(st.lists(st.integers(0, 2), max_size=4), st.lists(st.integers(0, 2), max_size=4))
def test_fingerprints_match_exactly_when_the_multisets_are_equal(one, other):
    assert fingerprint(one).matches(fingerprint(other)) == (Counter(one) == Counter(other))


@pytest.mark.parametrize("seed", range(5))
def test_a_shuffled_copy_matches_until_one_item_is_dropped_doubled_or_altered(seed):
    random = np.random.default_rng(seed)
    items = random.integers(0, 3000, 5000).tolist()
    shuffled = random.permutation(items).tolist()
    source = fingerprint(items, seed)

    assert source.matches(fingerprint(shuffled, seed))
    for faulty in (shuffled[1:], [shuffled[0], *shuffled], [-1, *shuffled[1:]]):
        assert not source.matches(fingerprint(faulty, seed))


def test_pairs_do_not_cancel_as_they_would_under_xor():
    assert not fingerprint(["a", "a"]).matches(fingerprint(["b", "b"]))


def test_fingerprints_with_different_seeds_cannot_be_compared():
    with pytest.raises(ValueError, match="seed"):
        fingerprint([], 1).matches(fingerprint([], 2))


@seeded
@given(
    st.sampled_from([0, -3, 65_533, 2**32 - 2, 2**63 - 7, 1 - 2**63]),
    st.lists(st.integers(0, 6), min_size=1, max_size=9),
)
def test_a_sequence_verdict_agrees_with_exact_counting(base, steps):
    ids = [base + step for step in steps]
    missing = [id_ for id_ in range(min(ids), max(ids)) if id_ not in ids]
    repeats = list((Counter(ids) - Counter(set(ids))).elements())

    found = verdict(ids)

    assert found.complete == (not missing and not repeats)
    assert (found.first, found.last) == (min(ids), max(ids))
    assert found.missing <= len(missing)
    assert found.missing - found.surplus == len(missing) - len(repeats)
    assert found.missing_id == (missing[0] if len(missing) == 1 and not repeats else None)
    assert found.doubled_id == (repeats[0] if len(repeats) == 1 and not missing else None)


@seeded
@given(st.integers(1, 5), st.lists(st.integers(-6, 6), min_size=1, max_size=14), st.integers(0, 14))
def test_gaps_within_in_flight_of_either_end_are_taken_as_arrived(in_flight, ids, cut):
    check, rest = SequenceCheck(in_flight), SequenceCheck(in_flight)
    check.update(ids[:cut])
    rest.update(ids[cut:])
    check.merge(rest)
    run = range(min(ids), max(ids) + 1)

    assert check.verdict() == verdict([*ids, *{*run[:in_flight], *run[-in_flight:]} - {*ids}])


def test_one_fault_among_200_000_nineteen_digit_ids_is_named():
    ids = 9 * 10**18 + np.random.default_rng(1).permutation(200_000)

    assert verdict(ids).complete
    assert verdict(ids[1:]).missing_id == ids[0]
    assert verdict(np.append(ids, ids[7])).doubled_id == ids[7]


def test_faults_that_leave_the_count_and_the_sum_right_are_caught():
    assert verdict([1, 3, 3, 4, 4, 6])[:5] == (False, 1, 6, 1, 1)


def test_a_sum_that_points_at_an_innocent_id_is_not_believed():
    # 2 and 6 are missing and 4 is doubled, so the sum is short by 4.
    assert verdict([1, 3, 4, 4, 5, 7]).missing_id is None


def test_ids_that_are_not_64_bit_integers_are_skipped():
    check = SequenceCheck()
    bad = ["", "-", "1.5", "x", "1 ", "nan", 2**63, 2**64 + 2, "9" * 40]

    assert check.update(["1", *bad, "002", 3]) == len(bad)
    assert check.verdict()[:3] == (True, 1, 3)
