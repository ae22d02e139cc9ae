import random

import numpy as np
import pytest

from sketchd.records import memo
from sketchd.records._codebook import Codebook
from sketchd.records.memo import Memo, memoized_test
from sketchd.records.values import column_of
from streamsketch import Items


def test_a_codebook_numbers_texts_as_a_dict_does():
    rng, book, numbers = random.Random(1), Codebook(), {}
    for size in (0, 1, 7, 300, 0, 5000):
        values = [b"%d" % rng.randrange(900) * rng.choice([0, 1, 1, 40]) for _ in range(size)]
        known, earlier = len(numbers), book.texts()

        firsts, codes = book.encode(Items(values))

        assert codes.tolist() == [numbers.setdefault(value, len(numbers)) for value in values]
        assert firsts.tolist() == [values.index(value) for value in [*numbers][known:]]
        assert [*earlier, *book.texts()[known:]] == [*numbers]


def test_texts_with_one_hash_get_codes_of_their_own():
    items = Items(["a", "b", "ab", "a", ""])
    colliding = Items._trusted(items.data, items.starts, items.ends, np.zeros(5, np.uint64))
    assert Codebook().encode(colliding)[1].tolist() == [0, 1, 2, 0, 3]


def halved(value):
    return None if int(value) % 2 else str(int(value) // 2)


def results(of, values):
    column = of.column(column_of(values))
    return [None if kind else text for kind, text in zip(column.kinds, column.items, strict=True)]


def test_a_function_runs_once_for_each_value_however_many_batches_have_it():
    calls = []
    halves = Memo(lambda value: calls.append(value) or halved(value))

    assert results(halves, [4, 3, 4]) == [b"2", None, b"2"]
    assert results(halves, [3, None, 6, 4]) == [None, None, b"3", b"2"]
    assert calls == [b"4", b"3", b"6"]


def test_a_test_passes_the_values_for_which_it_is_true_and_is_asked_once_for_each():
    calls = []
    odd = memoized_test(lambda value: calls.append(value) or int(value) % 2)

    assert odd(Items([6, 3, 6])).tolist() == [False, True, False]
    assert odd(Items([3, 5])).tolist() == [True, True]
    assert calls == [b"6", b"3", b"5"]


def test_results_are_forgotten_at_the_budget_and_found_again(monkeypatch):
    monkeypatch.setattr(memo, "_BUDGET", 2000)
    calls = []
    halves = Memo(lambda value: calls.append(value) or halved(value))
    for start in range(2, 400, 10):
        values = [0, *range(start, start + 10)]
        assert results(halves, values) == [None if n % 2 else b"%d" % (n // 2) for n in values]
    assert 1 < calls.count(b"0") < 20


def test_a_function_that_fails_leaves_no_wrong_result_behind():
    halves = Memo(halved)
    with pytest.raises(ValueError, match="invalid literal"):
        results(halves, [2, "x"])
    assert results(halves, [8, 2]) == [b"4", b"1"]
