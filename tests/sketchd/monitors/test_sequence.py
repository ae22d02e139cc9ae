from sketchd.settings import MINUTE, SECOND
from tests.support.offline import NOW, Run

BIG = 9_000_000_000_000_000_000


def start(extra="", shards=1):
    return Run(f"""
        checkpoint: {{topic: state, shards: {shards}}}
        monitors: {{m: {{type: sequence, field: id, {extra}}}}}
    """)


def ids(numbers, **fields):
    return [{"id": number, **fields} for number in numbers]


def verdict(run, **labels):
    return tuple(
        run.value(f"sketchd_sequence_{name}", **labels) for name in ("complete", "missing")
    )


def test_a_missing_or_doubled_id_is_named_with_every_digit_across_shards():
    run = start(shards=2).feed(ids(range(BIG, BIG + 100, 2)))
    run.feed(ids(range(BIG + 3, BIG + 100, 2)), partition=1).restart()
    assert verdict(run) == (0, 1)
    assert run.details("m")[0]["missing_id"] == str(BIG + 1)

    assert verdict(run.feed(ids([str(BIG + 1)]))) == (1, 0)

    assert verdict(run.feed(ids([BIG + 7]))) == (0, 0)
    assert run.details("m")[0]["doubled_id"] == str(BIG + 7)


def test_a_gap_leaves_a_sliding_window_but_not_all():
    run = start("windows: [5m, all]")
    run.feed([{"id": n, "ts": NOW - (200 - n) * SECOND} for n in range(200) if n != 5])
    assert verdict(run, window="5m") == (0, 1)

    run.now += 3 * MINUTE
    assert verdict(run, window="5m") == (1, 0)
    assert verdict(run, window="all") == (0, 1)


def test_a_gap_is_no_fault_until_in_flight_ids_have_overtaken_it():
    run = start("in_flight: 10").feed(ids([*range(50), *range(51, 60)]))
    assert verdict(run) == (1, 0)

    assert verdict(run.restart().feed(ids([60]))) == (0, 1)
    assert run.details("m")[0]["missing_id"] == "50"


def test_each_group_is_a_run_of_its_own_and_overflow_gets_no_verdict():
    run = start("by: [till], max_groups: 2", shards=2)
    run.feed(ids([1, 2, 3], till="a") + ids([1, 3, 4], till="b") + ids([1, 2], till="c"))
    run.feed(ids([0, 3], till="c"), partition=1)

    found = {each.labels["till"]: each.value for each in run.samples("sketchd_sequence_complete")}
    assert found == {"a": 1, "b": 0}


def test_values_that_are_not_integers_are_skipped_and_counted():
    run = start().feed(ids([1, 2.0, "3", 4.5, "NaN", True, 2**63, [5], None]))

    assert verdict(run) == (1, 0)
    assert run.skipped("m") == {"not_an_integer": 4, "wrong_type": 1, "missing_field": 1}
