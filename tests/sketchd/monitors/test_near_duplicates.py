from tests.streamsketch.test_near_duplicates import PRIZE
from tests.support.offline import Run

TOTAL = "sketchd_near_duplicates_total"


def test_a_campaign_is_counted_by_group_and_shown_as_a_family_across_a_restart():
    run = Run("monitors: {m: {type: near_duplicates, field: text, threshold: 0.6, by: [to]}}")
    run.feed(
        [{"text": PRIZE.format(1), "to": "a"}, {"text": "see you at six", "to": "b"}]
    ).restart()
    run.feed([{"text": text, "to": "b"} for text in (PRIZE.format(2), PRIZE.format(3), "", None)])

    counts = {(each.labels["to"], each.labels["result"]): each.value for each in run.samples(TOTAL)}
    assert counts == {
        ("a", "unique"): 1,
        ("a", "duplicate"): 0,
        ("b", "unique"): 1,
        ("b", "duplicate"): 2,
    }
    assert run.details("m") == [{"families": [{"size": 3, "example": PRIZE.format(3)}]}]
    assert run.skipped("m") == {"empty_text": 1, "missing_field": 1}


def test_each_shard_compares_only_its_own_texts_and_the_guarantee_says_so():
    run = Run("""
        checkpoint: {topic: state, shards: 2}
        monitors: {m: {type: near_duplicates, field: text}}
    """)
    for partition in (0, 1):
        run.feed([{"text": PRIZE.format(1)}] * 3, partition=partition)

    assert run.value(TOTAL, result="unique") == 2
    assert "same shard" in run.snapshot().monitors[0].guarantee
