import random
from collections import Counter

from tests.support.offline import Run
from tests.support.past import ask

TOTAL = "sketchd_first_seen_total"


def totals(run, **labels):
    return [run.value(TOTAL, result=result, **labels) for result in ("new", "repeat")]


def test_each_group_counts_its_new_and_repeated_values_exactly_across_restarts():
    run = Run("monitors: {m: {type: first_seen, field: id, by: g, capacity: 50000}}")
    rng, seen, expected = random.Random(0), set(), Counter()
    for _ in range(4):
        records = [{"id": rng.randrange(3000), "g": rng.choice("ab")} for _ in range(1000)]
        for record in records:
            expected[record["g"], record["id"] in seen] += 1
            seen.add(record["id"])
        run.feed([*records, {"g": "a"}, {"g": "a", "id": {}}], batch_size=300).restart()
    for group in "ab":
        assert totals(run, g=group) == [expected[group, False], expected[group, True]]
    assert run.skipped("m") == {"missing_field": 4, "wrong_type": 4}


def test_a_stream_far_past_capacity_neither_saturates_nor_hides_recent_repeats():
    run = Run("monitors: {m: {type: first_seen, field: id, capacity: 500}}")
    run.feed({"id": n} for n in range(20_000))
    new, false_repeats = totals(run)
    assert new + false_repeats == 20_000 and false_repeats <= 0.001 * 20_000
    run.feed({"id": n} for n in range(19_750, 20_000))
    assert totals(run) == [new, false_repeats + 250]


def test_a_value_is_new_once_in_each_shard_and_the_guarantee_says_so():
    run = Run("""
        checkpoint: {topic: state, shards: 2}
        monitors: {m: {type: first_seen, field: id, capacity: 100}}
    """)
    for partition in range(4):
        run.feed([{"id": "same"}], partition=partition)
    assert totals(run) == [2, 2]
    assert "new once in each shard" in run.snapshot().monitors[0].guarantee


def test_asking_whether_a_value_was_seen_looks_in_both_generations_and_adds_nothing():
    run = Run("monitors: {m: {type: first_seen, field: id, capacity: 100}}")
    run.feed({"id": number} for number in range(150))
    seen = [ask(run, "m", item=number)["seen"] for number in (0, 149, 150, 150)]
    assert seen == [True, True, False, False]
