"""Random traffic, edits, restarts and changes of shards, against exact answers."""

import math
import random
from collections import Counter
from statistics import fmean

import pytest

from sketchd.monitors.views import MonitorView
from sketchd.pipeline.coverage import span_read
from sketchd.pipeline.served_state import ServedState
from sketchd.replicas.reshard import reshard
from tests.support.offline import Run, plan_of

LENGTHS = {"20s": 20_000, "3m": 180_000, "25m": 1_500_000, "all": 10**13}
MONITORS = {
    "users": "type: distinct, field: user, error: 0.2",
    "hashes": "type: distinct, field: user, error: 0.2, algorithm: bjkst",
    "pages": "type: top, field: page, error: 0.2, k: 3",
    "spent": "type: top, field: page, error: 0.2, k: 3, weight: amount",
    "events": "type: count, error: 0.1",
    "revenue": "type: count, weight: amount, error: 0.1",
    "amounts": "type: quantiles, field: amount, quantiles: [0.1, 0.5, 0.95], error: 0.05",
    "summary": "type: stats, field: amount, bounds: true",
    "skew": "type: moment, field: page, order: 3, error: 0.5",
}
BY_CHANCE = {"users", "hashes", "skew"}


def configuration(draw, shards):
    windows = ", ".join(draw.sample([*LENGTHS], draw.randint(1, 3)))
    keys = f"windows: [{windows}], panes: {draw.choice((2, 5, 25))}"
    keys += f", by: [site], max_groups: {draw.choice((2, 4, 30))}"
    suffix = draw.choice(("", "_renamed"))
    monitors = "".join(f"  {name}{suffix}: {{{own}, {keys}}}\n" for name, own in MONITORS.items())
    zone = draw.choice(("UTC", "Asia/Kolkata"))
    return f"timezone: {zone}\ncheckpoint: {{topic: t, shards: {shards}}}\nmonitors:\n{monitors}"


def traffic(draw, now, step):
    size = draw.choice((0, 3, 20, 20, 20, 400))
    late = draw.choice((1, 3000, 40_000, 2_000_000))
    return [
        {
            "ts": now - draw.randrange(late) + draw.choice((0,) * 30 + (4000, 200_000)),
            "user": draw.randrange(3000),
            "page": f"/{int(draw.paretovariate(0.8))}",
            "amount": int(draw.lognormvariate(3, 1)),
            "site": f"s{step // 9 + int(draw.paretovariate(0.7)) % 12}",
        }
        for _ in range(size)
    ]


def exact(sample, records):
    name, labels = sample.labels["monitor"].removesuffix("_renamed"), sample.labels
    amounts = sorted(each["amount"] for each in records)
    if name in ("users", "hashes"):
        return len({each["user"] for each in records})
    if name in ("pages", "spent"):
        own = [each["amount"] for each in records if each["page"] == labels["item"]]
        return len(own) if name == "pages" else sum(own)
    if name in ("events", "revenue"):
        return len(amounts) if name == "events" else sum(amounts)
    if name == "skew":
        return sum(count**3 for count in Counter(each["page"] for each in records).values())
    if sample.family.name == "sketchd_sum":
        return sum(amounts)
    if not amounts:
        return None
    if name == "amounts":
        return amounts[max(math.ceil(float(labels["q"]) * len(amounts) - 1e-9), 1) - 1]
    mean = fmean(amounts)
    return {
        "sketchd_mean": mean,
        "sketchd_variance": fmean((each - mean) ** 2 for each in amounts),
        "sketchd_min": amounts[0],
        "sketchd_max": amounts[-1],
    }[sample.family.name]


def check(run, records, tally):
    """A window that reaches beyond what was kept speaks of a part, which coverage tells."""
    served = ServedState.of(run.pipeline)
    for report in run.snapshot().monitors:
        monitor = run.pipeline.plan.monitors[report.name]
        states = [shard.monitors[report.name] for shard in run.pipeline.shards.values()]
        listed = {each["site"] for each in MonitorView(states, ["site"], run.now).listing.labels}
        read, within = span_read(monitor, run.now, served), {}
        for label, length in LENGTHS.items():
            end = run.now if label != "all" else 2 * run.now
            for each in records if read.start <= run.now - length + 1 else ():
                if run.now - length < each["ts"] <= end:
                    site = each["site"] if each["site"] in listed else "__other__"
                    within.setdefault((label, site), []).append(each)
        for sample in report.samples:
            window = sample.labels.get("window")
            if sample.bounds and read.start <= run.now - LENGTHS[window] + 1:
                truth = exact(sample, within.get((window, sample.labels["site"]), []))
                lower, upper = sample.bounds
                holds = truth is None or lower - 1e-6 <= truth <= upper + 1e-6
                assert lower <= sample.value <= upper
                assert holds or report.name.removesuffix("_renamed") in BY_CHANCE, (sample, truth)
                tally[report.name.removesuffix("_renamed") in BY_CHANCE, holds] += 1


def change_shards(run, yaml, count):
    pipeline = run.pipeline
    text = yaml.replace(f"shards: {len(pipeline.shards)}", f"shards: {count}")
    old, pipeline.shards, pipeline.plan = [*pipeline.shards.values()], {}, plan_of(text)
    for shard in reshard(old, count, pipeline.plan.installed):
        pipeline.adopt(shard)
    return text


@pytest.mark.parametrize("seed", range(6))
def test_bounds_hold_at_their_confidence_whatever_happens(seed):
    draw, records, tally = random.Random(seed), [], Counter()
    run = Run(yaml := configuration(draw, 1 + seed % 3))
    for step in range(60):
        run.now += draw.choice((1, 700, 6000, 45_000, 300_000))
        batch = traffic(draw, run.now, step)
        run.feed(batch, partition=draw.randrange(4), batch_size=draw.choice((7, 1000)))
        records += batch
        event = draw.randrange(12)
        if event < 4:
            run.wait(0)
        elif event == 4:
            run.restart()
        elif event == 5:
            yaml = configuration(draw, len(run.pipeline.shards))
            run.edit(yaml, stopped=draw.random() < 0.5).wait(0)
        elif event == 6:
            run.snapshot()
            yaml = change_shards(run.wait(0), yaml, draw.randint(1, 3))
        if step % 2:
            check(run, records, tally)
    assert tally[False, True] > 400 and tally[True, True] > 100
    assert tally[True, False] <= 0.01 * tally[True, True]
