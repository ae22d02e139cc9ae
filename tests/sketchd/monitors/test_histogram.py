import random
from math import fsum

import pytest

from sketchd.errors import UsageError
from sketchd.metrics.exposition import render
from tests.support.offline import Run, plan_of
from tests.support.prometheus import check_metrics

YAML = "monitors: {m: {type: histogram, field: x, buckets: [-1, 0, 0.1, 2]}}"


def buckets(run, **labels):
    samples = run.samples("sketchd_histogram_bucket", **labels)
    return {each.labels["le"]: each.value for each in samples}


def test_it_is_written_as_a_classic_histogram_whose_buckets_include_their_limits():
    run = Run(YAML).feed({"x": x} for x in [-3, 0, 0.1, "0.2", 2, 7, "NaN", 1e19])
    text = render(run.snapshot()).decode()
    check_metrics(text)
    assert text.splitlines()[1:9] == [
        "# TYPE sketchd_histogram histogram",
        'sketchd_histogram_bucket{monitor="m",le="-1"} 1',
        'sketchd_histogram_bucket{monitor="m",le="0"} 2',
        'sketchd_histogram_bucket{monitor="m",le="0.1"} 3',
        'sketchd_histogram_bucket{monitor="m",le="2"} 5',
        'sketchd_histogram_bucket{monitor="m",le="+Inf"} 6',
        'sketchd_histogram_sum{monitor="m"} 6.3',
        'sketchd_histogram_count{monitor="m"} 6',
    ]
    assert run.skipped("m") == {"not_a_number": 1, "out_of_range": 1}


def test_groups_are_exact_across_shards_and_restarts():
    rng, sent = random.Random(0), []
    run = Run("checkpoint: {topic: state, shards: 2}\n" + YAML.replace("}}", ", by: g}}"))
    for step in range(6):
        records = [{"g": rng.choice("ab"), "x": rng.gauss(step, 2)} for _ in range(300)]
        sent += records
        run.feed(records, partition=step % 2).restart()
    for group in "ab":
        values, found = [each["x"] for each in sent if each["g"] == group], buckets(run, g=group)
        assert len(found) == 5
        assert found == {limit: sum(x <= float(limit) for x in values) for limit in found}
        assert run.value("sketchd_histogram_sum", g=group) == pytest.approx(fsum(values), abs=1e-6)


@pytest.mark.parametrize("stopped", [False, True])
def test_counters_go_on_through_an_edit_unless_it_changes_the_buckets(stopped):
    run = Run(YAML).feed([{"x": 1}])
    run.edit(filtered := YAML.replace("}}", ", where: {x: {gt: 0}}}}"), stopped)
    assert buckets(run)["2"] == 1
    run.edit(filtered.replace("0.1", "1.5"), stopped)
    assert set(buckets(run).values()) == {0}


@pytest.mark.parametrize(
    ("limits", "message"),
    [("[1, 1]", "once"), ("[2, 1]", "smallest first"), ("[1, .inf]", "always added"), ("[]", "")],
)
def test_bad_buckets_are_refused_with_the_fix(limits, message):
    with pytest.raises(UsageError, match=f"(?s)buckets.*{message}"):
        plan_of(f"monitors: {{m: {{type: histogram, field: x, buckets: {limits}}}}}")
