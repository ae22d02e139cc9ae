from sketchd.monitors.timeline.blocks import most_blocks
from sketchd.serve.parameters import Question
from sketchd.serve.ranges import answering
from sketchd.settings import DAY, HOUR, MINUTE
from tests.support.offline import NOW, Run
from tests.support.past import ask, past_of

MONITORS = "monitors: {m: {type: top, field: page, error: 0.1, k: 3, history: 30d}}"


def filled():
    times = range(NOW - 5 * DAY, NOW, MINUTE)
    run = Run(MONITORS).feed({"ts": time, "page": time // MINUTE % 97 % 31} for time in times)
    return run.wait(2 * HOUR).restart()


def turns(run):
    return sum(1 for _ in answering(past_of(run), "m", Question("-6d")))


def test_a_range_that_is_asked_again_takes_few_steps_and_has_the_same_answer():
    run = filled()
    assert turns(run) > 120
    assert turns(run) < 30
    assert ask(run, "m", start="-6d") == ask(filled(), "m", start="-6d")


def test_a_late_record_reaches_a_day_that_was_already_merged():
    run = filled()
    assert ask(run, "m", start="-6d")["series"][0]["labels"]["item"] != "late"
    run.feed([{"ts": NOW - 3 * DAY, "page": "late"}] * 5000).wait(MINUTE).wait(MINUTE)
    leader = ask(run, "m", start="-6d")["series"][0]
    assert (leader["labels"]["item"], leader["lower"] <= 5000 <= leader["upper"]) == ("late", True)


def test_no_more_blocks_are_kept_than_the_memory_bound_allows_for():
    run = filled()
    for _ in range(40):
        run.wait(13 * HOUR)
        run.feed({"ts": run.now - ago * 10 * MINUTE, "page": ago} for ago in range(78))
        ask(run.wait(MINUTE).wait(MINUTE), "m", start="-9d", step="6h")
    state = run.pipeline.shards[0].monitors["m"]
    (panes,) = state.timeline.sets.values()
    assert len(panes.merges.blocks._kept) == most_blocks(state.timeline.layouts[0])


def test_a_year_is_read_weeks_at_a_time_and_is_exact():
    run = Run("monitors: {m: {type: count, history: 400d}}")
    run.feed({"ts": time} for time in range(NOW - 400 * DAY + HOUR, NOW, 8 * HOUR)).wait(0).wait(0)
    for _ in range(2):
        (series,) = ask(run, "m", start="2026-01-01", end="2027-01-01")["series"]
        assert (series["lower"], series["upper"]) == (3 * 365, 3 * 365)
    year = Question("2026-01-01", "2027-01-01")
    assert sum(1 for _ in answering(past_of(run), "m", year)) < 70
