import random
from collections import defaultdict

import numpy as np
import pytest
from structlog.testing import capture_logs

from sketchd.errors import UsageError
from sketchd.pipeline.footprint import footprint
from sketchd.settings import HOUR, MINUTE
from tests.support.offline import Run, plan_of
from tests.support.past import ask

STEPS = ("view", "cart", "paid")
YAML = """
checkpoint: {topic: state, shards: 2}
monitors:
  m:
    type: funnel
    field: user
    steps: {view: {event: view}, cart: {event: cart}, paid: {event: paid}}
    within: 10m
    windows: [1h]
"""


def reached(run, **labels):
    samples = run.samples("sketchd_funnel", **labels)
    return [(each.value, *each.bounds) for each in samples]


def exactly(*counts):
    return [(count,) * 3 for count in counts]


def journeys(run, **users):
    """Each user's steps, by their first letters and the minutes after half an hour ago."""
    kinds = {step[0]: step for step in STEPS}
    return [
        {"user": user, "event": kinds[step[0]], "ts": run.now + (int(step[1:]) - 30) * MINUTE}
        for user, steps in users.items()
        for step in steps.split()
    ]


def plain_funnel(records, start, end, within):
    own, furthest = defaultdict(list), []
    for each in records:
        own[each["user"]].append((each["ts"], STEPS.index(each["event"])))
    for events in own.values():
        furthest.append(0)
        for entry in (time for time, step in events if step == 0 and start <= time < end):
            taken = 0
            for time, step in sorted(events):
                taken += step == taken and entry <= time <= entry + within
            furthest[-1] = max(furthest[-1], taken)
    return [sum(taken > step for taken in furthest) for step in range(3)]


@pytest.mark.parametrize(
    ("steps", "taken"),
    [
        ("v0 c1 p2", 3),
        ("v0 c0 p0", 3),
        ("v0 c5 p10", 3),
        ("v0 c5 p11", 2),
        ("v0 p1 c2", 2),
        ("v0 p1", 1),
        ("c0 p1 v2", 1),
        ("c0 p1", 0),
        ("v0 v1 c2 c3 p4 p5 v6 c7 p8", 3),
        ("v0 c1 v9 c12 p15", 3),
        ("v0 c1 v9 p15", 2),
        ("v-31 c-29 p-28", 0),
    ],
)
def test_steps_count_in_order_and_in_time_however_they_arrive(steps, taken):
    run = Run(YAML)
    for partition, record in enumerate(journeys(run, ann=steps)[::-1]):
        run.feed([record], partition=partition).restart()
    assert reached(run) == exactly(*(int(step < taken) for step in range(3)))


@pytest.mark.parametrize(
    ("keys", "is_exact"),
    [("by: g", True), ("by: g, max_groups: 2", False), ("capacity: 40", False)],
)
def test_the_bounds_hold_as_time_passes_and_are_exact_while_users_and_groups_fit(keys, is_exact):
    more = "".join(f"    {each}\n" for each in [*keys.split(", "), "confidence: 0.999999"])
    rng, run, sent, widened = random.Random(0), Run(YAML + more), [], False
    for step in range(14):
        run.now += 7 * MINUTE + 1
        for partition in range(2):
            records = [
                {"ts": run.now - rng.randrange(-MINUTE, 15 * MINUTE), "event": rng.choice(STEPS)}
                | {
                    "user": rng.randrange(60) + 9 * step,
                    "g": rng.choice("aab" if step < 5 else "ccd"),
                }
                for _ in range(150)
            ]
            sent += records
            run.feed(records, partition=partition)
        groups = defaultdict(list)
        for sample in run.samples("sketchd_funnel"):
            groups[sample.labels.get("g")].append(sample.bounds)
        assert groups
        for group, bounds in groups.items():
            own = [e for e in sent if group in (None, e["g"] if e["g"] in groups else "__other__")]
            exact = plain_funnel(own, run.now - HOUR + 1, run.now + 1, 10 * MINUTE)
            for count, (lower, upper) in zip(exact, bounds, strict=True):
                assert lower <= count <= upper
                widened |= lower < upper
    assert widened != is_exact


def test_many_users_are_sampled_in_bounded_memory():
    run, users = Run(YAML + "    capacity: 1000\n"), np.arange(60_000)
    for step, share in enumerate((1, 2, 10)):
        form = b'{"ts": %d, "user": %d, "event": "' + STEPS[step].encode() + b'"}'
        times = run.now - 40 * MINUTE + users * 30 + step * MINUTE
        records = zip(times[::share].tolist(), users[::share].tolist(), strict=True)
        run.feed((form % each for each in records), partition=step)
    for (_, lower, upper), exact in zip(reached(run), (60_000, 30_000, 6000), strict=True):
        assert 0.5 * exact < lower <= exact <= upper < 1.5 * exact
    assert run.value("sketchd_state_bytes") < 2e6 < footprint(run.pipeline.plan.monitors["m"])[0]
    paid = run.details("m")[0]["steps"][2]
    assert 0.05 < paid["lower"] <= 0.1 <= paid["upper"] < 0.15


def test_within_and_the_names_of_steps_are_edited_without_loss_and_their_order_is_not():
    run = Run(YAML)
    run.feed(journeys(run, ann="v0 c1 p2", bob="v0 c5 p20"))
    assert reached(run) == exactly(2, 2, 1)
    run.edit(edited := YAML.replace("10m", "20m").replace("paid: ", "bought: "))
    assert reached(run, step="bought") == exactly(2)
    before = run.pipeline.plan.installed["m"].fingerprint
    view, cart = "view: {event: view}", "cart: {event: cart}"
    swapped = plan_of(edited.replace(f"{view}, {cart}", f"{cart}, {view}"))
    assert swapped.installed["m"].fingerprint != before


def test_a_past_range_follows_its_users_beyond_its_end():
    run = Run(YAML + "    history: 1d\n")
    run.feed(journeys(run, ann="v-1 c3 p8", bob="v0 c1 p2", eve="v-20 c-19"))
    run.wait(5 * HOUR)
    end = run.now - 5 * HOUR - 30 * MINUTE
    answer = ask(run, "m", start=end - HOUR, end=end)
    assert [(e["value"], e["lower"], e["upper"]) for e in answer["series"]] == exactly(2, 2, 1)


def test_only_a_record_that_takes_a_step_needs_a_user_and_a_step_may_use_a_list():
    listed = YAML.replace("{event: paid}", "{event: {in_filter: kinds}}")
    run = Run(listed + "  kinds: {type: bloom, field: event, keys: [paid]}\n")
    run.feed([*journeys(run, ann="v0 c1 p2"), {"event": "heartbeat"}, {"event": "cart"}])
    assert (reached(run), run.skipped("m")) == (exactly(1, 1, 1), {"missing_field": 1})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", cart: {event: cart}, paid: {event: paid}", "", "give 2 to 31 steps"),
        ("cart: {event: cart}", "cart: cart", "must map fields to values"),
        ("{event: cart}", "{event: {in_filter: none}}", "no bloom monitor"),
        ("within: 10m", "within: 10m\n    by: step", "name it"),
        ("within: 10m", "", "within"),
    ],
)
def test_mistakes_are_refused_with_the_fix(old, new, message):
    with pytest.raises(UsageError, match=message):
        plan_of(YAML.replace(old, new))


def test_a_step_that_reads_like_a_condition_is_cautioned_against():
    with capture_logs() as logs:
        plan_of(YAML.replace("{event: paid}", "{amount: '>100'}"))
    assert ["did you mean {gt: 100}" in each["event"] for each in logs] == [True]
