import pytest

from sketchd.config.loader import ConfigError
from tests.support.offline import Run, plan_of
from tests.support.rough_traffic import windows_and_truths

JACCARD = "sketchd_jaccard_ratio"


def two_streams(other):
    return f"""
        streams: {{web: {{time: ts}}, app: {{time: ts}}}}
        monitors:
          m: {{type: overlap, stream: web, field: user, with: {other}}}
    """


def test_two_streams_with_different_fields_are_compared_within_the_error():
    run = Run(two_streams("{stream: app, field: account.id, where: {paid: true}}"))
    run.feed(({"user": n, "ts": run.now - 10 * n} for n in range(12_000)), "web")
    accounts = ({"account": {"id": str(n)}, "paid": n < 20_000} for n in range(7000, 25_000))
    run.feed(accounts, "app").feed([{"paid": True}], "app").restart()
    value, lower, upper = run.estimate(JACCARD)
    assert value - 0.03 <= lower < 5000 / 20_000 < upper <= value + 0.03
    assert run.skipped("m") == {"missing_field": 1}
    run.now += 300_000
    assert run.samples(JACCARD) == []


def test_one_record_can_be_on_both_sides_and_small_audiences_are_exact():
    run = Run("""
        monitors:
          m: {type: overlap, field: user, where: {age: {lt: 6}}, with: {where: {age: {gte: 4}}}}
    """).feed({"user": n, "age": n} for n in range(8))
    assert run.estimate(JACCARD) == (0.25, 0.25, 0.25)


def test_the_bounds_hold_through_edges_overflow_shards_and_restarts():
    def record(rng, step):
        return {"a": rng.randrange(300), "b": rng.randrange(300) + 60 * (step % 5)}

    held, narrow = [], 0
    keys = "type: overlap, field: a, with: {field: b}, error: 0.1"
    for (sample,), records in windows_and_truths(keys, record):
        if records:
            first, second = ({each[side] for each in records} for side in "ab")
            lower, upper = sample.bounds
            held.append(lower <= len(first & second) / len(first | second) <= upper)
            narrow += upper - lower < 0.3
            assert lower <= sample.value <= upper
    assert narrow > 30 and sum(held) >= 0.99 * len(held)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("{stream: ap}", "there is no stream ap"),
        ("{field: [a, b]}", "keys of different lengths never match"),
        ("{where: {user: {in_filter: spam}}}", "there is no bloom monitor spam"),
    ],
)
def test_a_faulty_other_side_is_refused(other, message):
    with pytest.raises(ConfigError, match=message):
        plan_of(two_streams(other))


def test_editing_the_other_side_starts_afresh():
    others = ["{}", "{stream: app}", "{field: id}", "{where: {paid: true}}"]
    assert len({plan_of(two_streams(each)).installed["m"].fingerprint for each in others}) == 4
