from collections import defaultdict

import numpy as np
import pytest

from streamsketch import NearDuplicates
from streamsketch._near_duplicates import _ENTRY

PRIZE = "You have won a prize! Call 555 01{:02} now to claim it before midnight tonight"


def pairs_at(similarity, count):
    """Texts in pairs whose sets of characters have exactly this Jaccard index, of 100."""
    random = np.random.default_rng(0)
    own = round(50 * (1 - similarity))
    for _ in range(count):
        letters = "".join(map(chr, 0x4E00 + random.choice(20_000, 100, replace=False)))
        yield letters[own:]
        yield letters[: 100 - own]


def best_earlier_similarity(texts, shingle=5):
    holders, sizes, best = defaultdict(list), np.zeros(len(texts)), np.zeros(len(texts))
    for number, text in enumerate(texts):
        plain = b" ".join(text.lower().split()).decode()
        grams = {plain[i : i + shingle] for i in range(max(len(plain) - shingle, 0) + 1)}
        sizes[number] = len(grams)
        earlier = [other for gram in grams for other in holders[gram]]
        shared = np.bincount(np.array(earlier, int), minlength=number)
        best[number] = (shared / (sizes[:number] + len(grams) - shared)).max(initial=0)
        for gram in grams:
            holders[gram].append(number)
    return best


@pytest.mark.parametrize(
    ("threshold", "similarity"),
    [(0.5, 0.1), (0.5, 0.2), (0.5, 0.3), (0.5, 0.5), (0.8, 0.5), (0.8, 0.7), (0.8, 0.8)],
)
def test_pairs_share_a_band_as_often_as_the_lsh_curve_says(threshold, similarity):
    count = 1500
    index = NearDuplicates(threshold, shingle=1)
    index.update(pairs_at(similarity, count))
    signatures = index._oldest_first().view(_ENTRY)["signature"]
    same = (signatures[::2] == signatures[1::2])[:, : index.bands * index.rows]
    candidates = same.reshape(count, index.bands, index.rows).all(axis=2).any(axis=1)
    curve = 1 - (1 - similarity**index.rows) ** index.bands

    assert index.candidate_probability(similarity) == pytest.approx(curve)
    assert abs(candidates.mean() - curve) <= 4 * np.sqrt(curve * (1 - curve) / count)
    assert same.mean() == pytest.approx(similarity, abs=0.005)


@pytest.mark.parametrize("threshold", [0.3, 0.5, 0.8])
def test_verification_separates_pairs_above_the_threshold_from_those_below(threshold):
    def rate(similarity):
        found = NearDuplicates(threshold, shingle=1).update(pairs_at(similarity, 400))
        assert not found[::2].any()
        return found[1::2].mean()

    assert rate(threshold + 0.1) >= 0.96
    assert rate(threshold - 0.1) <= 0.03


def test_case_and_spacing_are_ignored_and_short_texts_are_compared_whole():
    texts = ["Call  me\tNOW ", "call me now", "ok", "no", " OK", "", "  "]

    assert NearDuplicates(1).update(texts).tolist() == [0, 1, 0, 0, 1, 0, 1]


@pytest.mark.parametrize("capacity", [1, 7, 100])
def test_exactly_the_last_capacity_texts_are_remembered(capacity):
    texts = np.random.default_rng(2).integers(0, 2 * capacity, 3000).tolist()
    expected = [text in texts[max(i - capacity, 0) : i] for i, text in enumerate(texts)]
    index = NearDuplicates(capacity=capacity)

    found = index.update(texts[:1234]).tolist()
    found += NearDuplicates.from_bytes(index.to_bytes()).update(texts[1234:]).tolist()

    assert found == expected


def test_a_merge_joins_families_that_were_split_between_sketches():
    one, other = NearDuplicates(0.6), NearDuplicates(0.6)
    one.update([PRIZE.format(1), "see you at six", PRIZE.format(2)])
    other.update([PRIZE.format(3), "see you at six", "alone", PRIZE.format(4)])

    one.merge(other)

    assert one.families() == [(4, PRIZE.format(4)), (2, "see you at six")]
    assert one.families(1) == [(4, PRIZE.format(4))]


def test_an_example_is_cut_between_characters():
    index = NearDuplicates()
    index.update(["a" + "é" * 5000] * 2)

    assert index.families()[0].example == "a" + "é" * 59


def test_the_spam_campaigns_in_real_messages_are_found(sample_data):
    rows = [line.split(b"\t", 1) for line in (sample_data / "sms.tsv").read_bytes().splitlines()]
    spam, texts = np.array([label == b"spam" for label, _ in rows]), [text for _, text in rows]
    exact = best_earlier_similarity(texts)

    for threshold in (0.4, 0.5, 0.6, 0.7, 0.8):
        index = NearDuplicates(threshold)
        found = index.update(texts)
        similar = exact >= threshold + 0.1

        assert found[similar].mean() >= 0.9
        assert found[similar & spam & (exact < 1)].mean() >= 0.9  # reworded, not merely repeated
        assert found[exact < threshold - 0.1].mean() <= 0.002
        if threshold == 0.5:
            assert any("Account Statement" in family.example for family in index.families())
