import json
import random
import time
from collections import Counter

import pytest

from sketchd.settings import HOUR, MINUTE
from tests.sketchd.monitors.test_funnel import STEPS, plain_funnel
from tests.support.replicas import Fleet
from tests.support.traffic import shop

MONITORS = """
  checkout:
    type: funnel
    field: user
    steps: {view: {event: view}, cart: {event: cart}, paid: {event: paid}}
    within: 10m
    windows: [1h]
  varied: {type: top, field: page, distinct: user, k: 1, windows: [1h]}
  sizes: {type: histogram, field: size, buckets: [0]}
  net: {type: stats, field: size, windows: [1h]}
"""


@pytest.mark.slow
def test_replicas_that_each_read_part_of_a_journey_give_the_exact_answers(kafka, tmp_path):
    rng, now, topic = random.Random(0), int(time.time() * 1000), kafka.create_topic(partitions=4)
    records = [
        {"ts": now - rng.randrange(40 * MINUTE), "user": rng.randrange(1000)}
        | {"event": rng.choice(STEPS), "page": rng.randrange(80), "size": rng.randrange(-50, 99)}
        for _ in range(8000)
    ]
    funnel = plain_funnel(records, now - HOUR, now + 1, 10 * MINUTE)
    varied = Counter(page for page, _ in {(each["page"], each["user"]) for each in records})
    with Fleet(tmp_path, kafka, shop(topic, MONITORS), shards=4) as fleet:
        replicas = [fleet.add() for _ in range(2)]
        fleet.settle(*replicas)
        kafka.produce(topic, (json.dumps(each).encode() for each in records))
        for replica in replicas:
            found = replica.wait_for_records(len(records))
            for step, users in zip(STEPS, funnel, strict=True):
                assert found.estimate("sketchd_funnel", step=step) == (users,) * 3
            assert found.value("sketchd_top_distinct") == max(varied.values())
            at_most_0 = sum(each["size"] <= 0 for each in records)
            assert found.value("sketchd_histogram_bucket", le="0") == at_most_0
            assert found.value("sketchd_sum") == sum(each["size"] for each in records)
            assert found.value("sketchd_last") == max((e["ts"], e["size"]) for e in records)[1]
