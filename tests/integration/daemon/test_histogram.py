import json
import random
from math import fsum

import pytest

from tests.support.daemon import Daemon
from tests.support.prometheus import Prometheus, check_metrics
from tests.support.traffic import shop

LIMITS = (0.1, 0.25, 0.5, 1, 2)
MONITOR = f"\n  latency: {{type: histogram, field: seconds, buckets: {[*LIMITS]}}}\n"


def test_a_histogram_is_exact_across_kills_and_gives_its_quantile_in_prometheus(kafka, tmp_path):
    rng, values, topic = random.Random(0), [], kafka.create_topic(partitions=3)

    def send():
        values.extend(new := [round(rng.expovariate(3), 3) for _ in range(3000)])
        kafka.produce(topic, (json.dumps({"ts": 1.7e12, "seconds": each}).encode() for each in new))

    def checkpoints():
        return {*tmp_path.rglob("*.bin")}

    with Daemon(tmp_path, kafka, shop(topic, MONITOR)) as daemon:
        for _ in range(2):
            daemon.wait_for_records(len(values))
            before = checkpoints()
            send()
            daemon.wait_for_records(len(values))
            daemon.wait_until(lambda before=before: checkpoints() - before)
            send()
            daemon.kill()
            daemon.start()
        served = daemon.wait_for_records(len(values))
        check_metrics(served.text)
        exact = {str(limit): sum(each <= limit for each in values) for limit in LIMITS}
        assert served.by("le", "sketchd_histogram_bucket") == exact | {"+Inf": len(values)}
        assert served.value("sketchd_histogram_sum") == pytest.approx(fsum(values), rel=1e-12)

        with Prometheus(tmp_path / "prometheus", [daemon.address]) as prometheus:
            query = "histogram_quantile(0.9, sketchd_histogram_bucket)"
            found = daemon.wait_until(lambda: prometheus.value(query))
    share = (0.9 * len(values) - exact["0.5"]) / (exact["1"] - exact["0.5"])
    assert 0 < share < 1
    assert found == pytest.approx(0.5 + 0.5 * share)
