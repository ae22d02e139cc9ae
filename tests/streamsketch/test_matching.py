from functools import cache

import numpy as np
import pytest

from streamsketch import GreedyMatching


def best_weight(edges):
    """By brute force over edges (u, v, weight) between numbered vertices."""

    @cache
    def best(position, used):
        if position == len(edges):
            return 0
        u, v, weight = edges[position]
        ends, without = 1 << u | 1 << v, best(position + 1, used)
        return without if used & ends else max(without, weight + best(position + 1, used | ends))

    return best(0, 0)


def most_edges(edges):
    return best_weight([(u, v, 1) for u, v, _ in edges])


def random_edges(seed, spread):
    random = np.random.default_rng(seed)
    pairs = random.integers(0, 9, (random.integers(3, 20), 2)).tolist()
    return [(u, v, 2 ** random.uniform(-spread, spread)) for u, v in pairs if u != v]


def sketch_of(edges, **parameters):
    sketch = GreedyMatching(bipartite=False, **parameters)
    sketch.update(*([edge[i] for edge in edges] for i in range(3)))
    return sketch


def assert_bounds_hold(sketch, edges):
    found = sketch.estimate()
    assert found.edges.lower <= most_edges(edges) <= found.edges.upper
    assert found.weight.lower <= best_weight(edges) <= found.weight.upper


def test_a_plain_matching_has_at_least_half_the_most_edges():
    for seed in range(300):
        edges = random_edges(seed, spread=0)
        found = sketch_of(edges).estimate().edges
        assert found.lower <= most_edges(edges) <= found.upper <= 2 * found.value


@pytest.mark.parametrize("spread", [1, 4])
def test_a_weighted_matching_has_at_least_an_eighth_of_the_most_weight(spread):
    for seed in range(200):
        edges = random_edges(seed, spread)
        sketch = sketch_of(edges)
        assert_bounds_hold(sketch, edges)
        assert sketch.estimate().weight.upper <= 8 * sketch.estimate().weight.value


@pytest.mark.parametrize("max_vertices", [2, 6, 100])
@pytest.mark.parametrize("spread", [0, 2, 30])
def test_bounds_hold_past_the_cap_and_through_merges(max_vertices, spread):
    for seed in range(60):
        edges = random_edges(seed, spread)
        merged = sketch_of(edges[::3], max_vertices=max_vertices)
        merged.merge(sketch_of(edges[1::3], max_vertices=max_vertices))
        merged.update(*([edge[i] for edge in edges[2::3]] for i in range(3)))

        assert_bounds_hold(merged, edges)
        assert_bounds_hold(sketch_of(edges, max_vertices=max_vertices), edges)


def test_disjoint_pairs_are_counted_exactly_however_often_they_repeat():
    sketch = GreedyMatching()
    for _ in range(2):
        sketch.update(range(3000), range(3000))
    sketch.merge(sketch.copy())

    assert sketch.estimate().edges == (3000, 3000, 3000)


def test_a_light_edge_does_not_block_a_heavy_one():
    assert sketch_of([(0, 1, 1), (1, 2, 1000)]).estimate().weight.value == 1000


def test_negligible_edges_give_up_their_room_to_heavy_ones():
    light = [(2 * i, 2 * i + 1, 1) for i in range(5)]
    heavy = [(2 * i, 2 * i + 1, 1e6) for i in range(5, 10)]

    found = sketch_of(light + heavy, max_vertices=10).estimate().weight

    assert found.value == 5e6
    assert found.upper == pytest.approx(5e6 + 5, abs=0.1)


def test_loops_and_unusable_weights_are_skipped():
    sketch = GreedyMatching(bipartite=False)

    assert sketch.update([1] * 6, [1, 2, 2, 2, 2, 2], [1, np.nan, np.inf, -1, 1e300, 3]) == 5
    assert sketch.estimate().weight.value == 3


def test_columns_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="length"):
        GreedyMatching().update([1, 2], [3, 4], [1.0])
