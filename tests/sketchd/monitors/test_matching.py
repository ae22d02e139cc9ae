import random

import pytest

from sketchd.config.loader import ConfigError
from sketchd.settings import MINUTE
from tests.streamsketch.test_matching import best_weight, most_edges
from tests.support.offline import Run


@pytest.mark.parametrize("max_vertices", [4, 100])
def test_bounds_hold_for_each_groups_true_window_through_shards_and_overflow(max_vertices):
    chance = random.Random(max_vertices)
    run = Run(f"""
        checkpoint: {{topic: state, shards: 2}}
        monitors:
          m: {{type: matching, left: l, right: r, weight: w, by: [g], max_groups: 2, panes: 3,
              max_vertices: {max_vertices}}}
    """)
    records = []
    for step in range(40):
        batch = [
            {
                "l": chance.randrange(5),
                "r": chance.randrange(5),
                "w": 2 ** chance.uniform(0, 4),
                "g": chance.choice("abc"),
                "ts": run.now - chance.randrange(MINUTE),
            }
            for _ in range(3)
        ]
        records += batch
        run.feed(batch, partition=step % 2)
        run.now += 23_000

        for sample in run.samples("sketchd_matching_edges"):
            if (group := sample.labels["g"]) != "__other__":
                edges = [
                    (each["l"], 5 + each["r"], each["w"])
                    for each in records
                    if each["g"] == group and each["ts"] > run.now - 5 * MINUTE
                ]
                weight = run.estimate("sketchd_matching_weight", g=group)
                assert sample.bounds[0] <= most_edges(edges) <= sample.bounds[1]
                assert weight.lower <= best_weight(edges) <= weight.upper


def test_equal_values_are_one_vertex_only_if_the_graph_is_not_bipartite():
    run = Run("""
        monitors:
          rides: {type: matching, left: l, right: r}
          duels: {type: matching, left: l, right: r, bipartite: false}
    """).feed([{"l": 1, "r": 2}, {"l": 2, "r": 1}, {"l": 3, "r": 3}])

    assert run.estimate("sketchd_matching_edges", monitor="rides") == (3, 3, 3)
    assert run.estimate("sketchd_matching_edges", monitor="duels") == (1, 1, 1)
    assert run.skipped("duels") == {"self_loop": 1}
    assert not run.samples("sketchd_matching_weight")


def test_unusable_weights_are_skipped_and_counted():
    run = Run("monitors: {m: {type: matching, left: l, right: r, weight: w}}")
    run.feed([{"l": n, "r": n, "w": w} for n, w in enumerate([2, "3", -1, 1e300, "NaN", []])])

    assert run.value("sketchd_matching_weight") == 5
    assert run.skipped("m") == {"out_of_range": 2, "not_a_number": 1, "wrong_type": 1}


def test_one_field_for_both_ends_is_refused():
    with pytest.raises(ConfigError, match="same field"):
        Run("monitors: {m: {type: matching, left: l, right: l}}")
