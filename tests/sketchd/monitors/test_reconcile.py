import random

import pytest

from sketchd.config.loader import ConfigError
from sketchd.settings import HOUR, MINUTE, SECOND
from tests.support.offline import NOW, Run

PARTITIONS = 3
START = NOW - 30 * MINUTE
ORDERS = [{"id": n, "shop": f"s{n // 40 % 7}", "ts": START + n * SECOND} for n in range(1, 601)]


def start(extra="", shards=1):
    run = Run(f"""
        checkpoint: {{topic: state, shards: {shards}}}
        streams: {{source: {{time: ts}}, mirror: {{time: ts}}}}
        monitors:
          m: {{type: reconcile, stream: source, field: id, with: {{stream: mirror}}, {extra}}}
    """)
    for stream in ("source", "mirror"):
        for partition in range(PARTITIONS):
            run.feed([b"not a record"], stream, partition)  # makes the partition known
    return run


def spread(run, stream, records, partitions=PARTITIONS):
    for partition in range(partitions):
        run.feed(records[partition::partitions], stream, partition)
    return run


def values(run, name, finished=False):
    samples = run.snapshot(finished).samples()
    found = [each for each in samples if each.family.name == f"sketchd_reconcile_{name}"]
    return {each.labels.get("shop"): each.value for each in found}


def verdict(run, finished=False):
    return values(run, "equal", finished)[None], values(run, "difference", finished)[None]


@pytest.mark.parametrize("seed", range(12))
def test_equal_streams_never_alarm_however_their_partitions_lag(seed):
    chance = random.Random(seed)
    run = start("by: [shop], max_groups: 3" if seed % 2 else "", shards=1 + seed % 3)
    logs = {}
    for stream in ("source", "mirror"):
        for order in sorted(ORDERS, key=lambda order: order["ts"] + chance.randrange(MINUTE)):
            logs.setdefault((stream, chance.randrange(PARTITIONS)), []).append(order)
    speeds = {log: chance.choice([0.01, 1, 100]) for log in logs}

    while logs:
        (log,) = chance.choices([*logs], [speeds[each] for each in logs])
        size = chance.randrange(1, 80)
        run.feed(logs[log][:size], *log)
        logs[log] = logs[log][size:]
        logs = {each: rest for each, rest in logs.items() if rest}
        run.now += 10 * MINUTE
        assert 0 not in values(run, "equal").values()

    assert set(values(run.restart(), "equal", finished=True).values()) == {1}
    assert set(values(run, "pending_seconds").values()) == {0}


def test_a_mirror_shuffled_far_beyond_lateness_is_waited_for_while_it_keeps_arriving():
    run = spread(start(), "source", ORDERS)
    shuffled = random.Random(0).sample(ORDERS, len(ORDERS))

    for first in range(0, len(shuffled), 30):
        assert verdict(spread(run, "mirror", shuffled[first : first + 30])) == (1, 0)


@pytest.mark.parametrize(
    ("replacement", "difference"),
    [([], 1), ([ORDERS[99]] * 2, -1), ([{**ORDERS[99], "id": "other"}], 0)],
    ids=["dropped", "doubled", "altered"],
)
@pytest.mark.parametrize("shards", [1, 2])
def test_one_faulty_record_alarms_and_its_period_is_named(replacement, difference, shards):
    run = spread(start(shards=shards), "source", ORDERS)
    spread(run, "mirror", ORDERS[:99] + replacement + ORDERS[100:]).restart()

    assert verdict(run) == (0, difference)
    assert run.details("m")[0]["differing"] == [
        {
            "after": "2027-01-15T07:31:00.000Z",
            "until": "2027-01-15T07:32:00.000Z",
            "records": 60,
            "with_records": 60 - difference,
        }
    ]


def test_a_mirror_that_loses_records_in_every_period_alarms():
    run = spread(start(), "source", ORDERS)

    assert verdict(spread(run, "mirror", ORDERS[::2]))[0] == 0


def test_an_alarm_ends_when_the_record_is_sent_again_or_leaves_the_history():
    repaired, forgotten = (
        spread(spread(start("history: 1h"), "source", ORDERS), "mirror", ORDERS[1:]) for _ in "12"
    )
    assert verdict(repaired) == (0, 1)

    assert verdict(repaired.feed(ORDERS[:1], "mirror"), finished=True) == (1, 0)
    forgotten.now += HOUR
    assert verdict(forgotten, finished=True) == (1, 0)


def test_a_partition_that_was_never_used_does_not_hold_the_alarm_back():
    run = spread(start(), "source", ORDERS, partitions=1)

    assert verdict(spread(run, "mirror", ORDERS[1:], partitions=2)) == (0, 1)


def test_a_mirror_that_stops_is_pending_until_max_lag_or_the_end_of_a_replay():
    patient, strict = (
        spread(spread(start(extra), "source", ORDERS), "mirror", ORDERS[:-1])
        for extra in ("", "max_lag: 1h")
    )
    assert verdict(strict) == (1, 0)

    patient.now = strict.now = ORDERS[-1]["ts"] + 2 * HOUR

    assert verdict(strict) == (0, 1)
    assert verdict(patient) == (1, 0)
    assert values(patient, "pending_seconds") == {None: 7200}
    assert verdict(patient, finished=True) == (0, 1)


def test_periods_from_before_both_sides_were_read_are_not_compared():
    run = spread(spread(start(), "source", ORDERS), "mirror", ORDERS[150:])
    assert verdict(run)[0] == 0

    run.pipeline.shards[0].monitors["m"].trackers[1].since = ORDERS[150]["ts"]
    assert verdict(run) == (1, 0)


@pytest.mark.parametrize(("lost", "group"), [(45, "s1"), (205, "__other__")])
def test_the_alarm_names_the_group_or_the_overflow_that_holds_it(lost, group):
    run = start("by: [shop], max_groups: 2").feed(ORDERS, "source")
    run.feed(ORDERS[:lost] + ORDERS[lost + 1 :], "mirror")

    assert values(run, "equal") == {"s0": 1, "s1": 1, "__other__": 1, group: 0}


@pytest.mark.parametrize(
    ("extra", "complaint"),
    [("period: 1ms", "100,000 periods"), ("max_lag: 2d", "forgotten before they close")],
)
def test_a_history_that_cannot_work_is_refused(extra, complaint):
    with pytest.raises(ConfigError, match=complaint):
        start(extra)
