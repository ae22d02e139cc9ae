from sketchd.engine.store import origins
from tests.support.offline import Run

BEFORE = """
monitors:
  same: {type: distinct, field: a}
  old_name: {type: distinct, field: b}
  changed: {type: distinct, field: c}
"""


def test_the_log_calls_a_state_kept_under_whatever_name_it_goes_on():
    run = Run(BEFORE).feed([{"a": 1, "b": 1, "c": 1}])
    for _, subscription in run.pipeline.subscriptions():
        subscription.tracker.topic_ids["events"] = None  # as the first look at Kafka does
    after = BEFORE.replace("old_name", "new_name").replace("field: c", "field: d")
    run.edit(after + "  twin: {type: distinct, field: a}\n  new: {type: count}\n", stopped=True)
    assert origins(run.pipeline.shards[0]) == {
        "kept": ["new_name", "same", "twin"],
        "starting_afresh": ["changed", "new"],
    }
