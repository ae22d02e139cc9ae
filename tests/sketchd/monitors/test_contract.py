"""What every monitor type must do. A new type needs a line in one of the cases_*.py files."""

import json
import random

import pytest

from sketchd.checkpoints.format import encode
from sketchd.metrics.exposition import render
from sketchd.pipeline.footprint import footprint
from sketchd.serve.api import as_json
from tests.support.catalogue import CASES, RECORDS, TYPES, configuration, shop_record
from tests.support.offline import NOW, Run
from tests.support.prometheus import check_metrics

every_case = pytest.mark.parametrize("name", CASES)


def fed(run, records, **options):
    return run.feed(records, "shop", **options).feed(records, "mirror", **options)


def answers(run):
    (report,) = run.snapshot().monitors
    return report.samples, report.details


def stored(shard):
    return b"".join(encode(shard, NOW))


def test_every_type_has_a_case():
    monitors = Run(configuration(*CASES)).pipeline.plan.monitors.values()
    assert {monitor.settings.type for monitor in monitors} == TYPES.keys()


@every_case
def test_a_restart_changes_no_answer_then_or_later(name):
    steady, restarted = (fed(Run(configuration(name)), RECORDS[:300]) for _ in range(2))
    assert answers(restarted.restart()) == answers(steady)
    assert answers(fed(restarted, RECORDS[300:])) == answers(fed(steady, RECORDS[300:]))
    assert answers(steady) != answers(Run(configuration(name)))


@every_case
def test_a_checkpoint_under_way_is_not_changed_by_further_records(name):
    run = fed(Run(configuration(name)), RECORDS[:550])
    shard = run.pipeline.shards[0]
    before, frozen = stored(shard), shard.copy()
    answers(fed(run, RECORDS[550:]))
    assert stored(frozen) == before != stored(shard)


@every_case
def test_a_batch_offered_twice_counts_once(name):
    once, twice = Run(configuration(name)), Run(configuration(name))
    for run, times in ((once, 1), (twice, 2)):
        for stream in ("shop", "mirror"):
            batch = run.batch(RECORDS, stream)
            for _ in range(times):
                run.offline.count(stream, batch)
    assert answers(twice) == answers(once)


@every_case
def test_wrong_values_are_skipped_and_poison_nothing(name):
    junk = (None, {"a": 1}, [1], "NaN", "-Infinity", 1e308, -1e308, "", "line\nbreak", True)
    records = [{key: value for key in RECORDS[0] if key != "ts"} for value in junk]
    run = fed(fed(Run(configuration(name)), records), RECORDS)
    samples, details = answers(run.restart())
    assert all(sample.value == sample.value for sample in samples)
    assert all(
        low <= each.value <= high for each in samples if each.bounds for low, high in [each.bounds]
    )
    json.dumps(details, allow_nan=False)


@every_case
def test_memory_and_series_stay_within_what_check_prints_when_every_value_is_new(name):
    run, draw = Run(configuration(name)), random.Random(name)
    limit = footprint(run.pipeline.plan.monitors[name])
    for step in range(8):
        run.now = NOW + 50_000 * step
        records = [all_new(draw, 500 * step + n, run.now) for n in range(500)]
        (report,) = fed(run, records).snapshot().monitors
        assert 0 < run.value("sketchd_state_bytes") <= limit.state_bytes
        assert sum(3 if sample.bounds else 1 for sample in report.samples) <= limit.series


def all_new(draw, number, now):
    """Every key is new and long, but a few groups come back, so that they fill their windows."""
    record = shop_record(draw, number)
    for key, value in record.items():
        if isinstance(value, str) and draw.random() < (0.5 if key in ("country", "event") else 1):
            record[key] = draw.randbytes(draw.choice((8, 200))).hex()
    wide = {key: draw.getrandbits(60) for key in ("user_id", "order_id", "rider", "driver")}
    sizes = {key: 10 ** draw.uniform(-15, 15) for key in ("amount", "latency_ms")}
    return record | wide | sizes | {"ts": now + draw.randrange(-400_000, 300_000)}


def test_the_exposition_and_the_api_are_valid_before_with_and_after_traffic():
    run = Run(configuration(*CASES))
    awkward = [record | {"country": 'a"\\\n\x00é' * 80, "url": "</script>\n"} for record in RECORDS]
    for records, pause in (([], 0), (RECORDS + awkward, 0), ([], 10**9)):
        run.now += pause
        snapshot = fed(run, records).snapshot()
        check_metrics(render(snapshot).decode())
        json.dumps(as_json(snapshot), allow_nan=False)
        series = [(each.family.name, *sorted(each.labels.items())) for each in snapshot.samples()]
        assert len(set(series)) == len(series)
        for report in snapshot.monitors:
            assert {sample.family for sample in report.samples} <= {*TYPES[report.kind].FAMILIES}
