from tests.support.daemon import Daemon
from tests.support.prometheus import check_metrics
from tests.support.replicas import Fleet, owned, shard_states
from tests.support.traffic import CORE_MONITORS, Traffic, shop


def test_three_replicas_and_a_view_report_what_one_process_does(kafka, tmp_path):
    topic, copy = kafka.create_topic(partitions=12), kafka.create_topic()
    traffic = Traffic(kafka, topic)
    with Daemon(tmp_path / "alone", kafka, shop(topic)) as alone:
        traffic.send(60_000)
        expected = alone.wait_for_records(traffic.sent)
    # Records go to the partitions in turn, so most of these users are in several shards.
    assert len({event["user"] for event in traffic.events}) < 0.6 * traffic.sent

    forward = f"  copy: {{type: forward, topic: {copy}, where: {{country: NO}}}}\n"
    with Fleet(tmp_path, kafka, shop(topic, CORE_MONITORS + forward), shards=6) as fleet:
        view = fleet.add("view")
        view.wait_until(lambda: "shard 5 has no checkpoint yet" in view.get("/readyz")[1])
        empty = view.metrics()
        assert shard_states(empty) == {"missing": 6}
        assert empty.counters() == {}
        assert empty.value("sketchd_window_coverage_ratio", monitor="pages") == 0
        assert kafka.ends(copy) == {0: 0}

        replicas = [fleet.add() for _ in range(3)]
        fleet.settle(*replicas)
        for each in (*replicas, view):
            found = each.wait_for_records(traffic.sent)
            traffic.check(found)
            counters = found.counters()
            forwarded = counters.pop(("sketchd_forwarded_total", ("monitor", "copy")))
            assert forwarded == sum(event["country"] == "NO" for event in traffic.events)
            assert counters == expected.counters()
            assert found.of("users", "sketchd_distinct") == expected.of("users", "sketchd_distinct")
            assert {int(n) % 6 for n in found.by("partition", "sketchd_consumer_lag_records")} == (
                owned(each)
            )
            each.wait_until(each.ready)
        check_metrics(found.text)
        assert owned(view) == set()
        assert kafka.ends(copy)[0] >= forwarded
        view.wait_until(lambda: kafka.committed(fleet.group, topic) == kafka.ends(topic))

        for each in replicas:
            each.stop()
        sent = kafka.ends(copy)
        stale = view.wait_for(lambda found: shard_states(found) == {"stale": 6})
        assert min(stale.by("shard", "sketchd_view_age_seconds").values()) > 8
        assert stale.value("sketchd_window_coverage_ratio", monitor="pages") < 1 - 8 / 3600
        status, reasons = view.get("/readyz")
        assert (status, "shard 0 is stale" in reasons) == (503, True)
        traffic.check(stale)

        # No record comes now, and yet the shards turn current and stay so.
        worker = fleet.add("worker")
        view.wait_for(lambda found: shard_states(found) == {"current": 6})
        worker.wait_until(worker.ready)
        assert worker.metrics().counters() == {}
        assert owned(worker) == set(range(6))
        before = sum(kafka.ends(fleet.topic).values())
        view.wait_until(lambda: sum(kafka.ends(fleet.topic).values()) > before + 6 * 2 * 10)
        idle = view.metrics()
        assert shard_states(idle) == {"current": 6}
        assert idle.value("sketchd_window_coverage_ratio", monitor="pages") > 1 - 8 / 3600
        assert kafka.ends(copy) == sent
