import random
import signal
import threading
from contextlib import ExitStack

import pytest

from tests.support.daemon import Daemon
from tests.support.replicas import Fleet, shard_states
from tests.support.traffic import CORE_MONITORS, CounterWatch, Traffic, shop

ROUNDS = 20


@pytest.mark.slow
def test_twenty_rounds_of_joins_stops_kills_and_freezes_count_every_record_once(kafka, tmp_path):
    topic = kafka.create_topic(partitions=12)
    traffic, draw = Traffic(kafka, topic, rate=500), random.Random(5)
    with Fleet(tmp_path, kafka, shop(topic), shards=6) as fleet:
        view, *replicas = fleet.add("view"), fleet.add(), fleet.add(), fleet.add()
        with traffic, ExitStack() as watching:
            watches = [watching.enter_context(CounterWatch(each, 0.3)) for each in fleet.members]
            fleet.settle(*replicas)
            for number in range(ROUNDS):
                victim, *others = draw.sample(replicas, 3)
                threading.Event().wait(draw.uniform(0, 1))  # the random moment
                if number % 4 == 3:
                    victim.process.send_signal(signal.SIGSTOP)
                    fleet.settle(*others)
                    # Its successors have saved more than it knows of by the time that it wakes.
                    sent = traffic.sent
                    view.wait_for(lambda found, n=sent: found.total("sketchd_records_total") > n)
                    victim.process.send_signal(signal.SIGCONT)
                else:
                    victim.kill() if number % 2 else victim.stop()
                    # Half of the time it is back before the others have taken over.
                    if draw.random() < 0.5:
                        fleet.settle(*others)
                    victim.start(wait=False)
                fleet.settle(*replicas)
        results = [each.wait_for_records(traffic.sent) for each in fleet.members]

    assert [watch.drops for watch in watches] == [[]] * 4
    assert all(watch.scrapes > ROUNDS and watch.highest for watch in watches)
    fenced = [event for each in replicas for event in each.events("another replica has taken")]
    assert len(fenced) >= ROUNDS // 4
    with Daemon(tmp_path / "calm", kafka, shop(topic)) as calm:
        expected = calm.wait_for_records(traffic.sent)
    for found in results:
        traffic.check(found)
        assert found.counters() == expected.counters()
        assert found.of("users", "sketchd_distinct") == expected.of("users", "sketchd_distinct")


def test_replicas_that_disagree_never_merge_unlike_states(kafka, tmp_path):
    topic = kafka.create_topic(partitions=4)
    traffic = Traffic(kafka, topic)
    traffic.send(4000)
    # The two sketches have one shape and would merge, but into a count of neither field.
    before, after = (
        shop(topic, CORE_MONITORS + f"  edited: {{type: distinct, field: {f}, windows: [all]}}\n")
        for f in ("country", "domain")
    )

    def edited(metrics):
        value = metrics.value("sketchd_distinct", monitor="edited")
        return value and round(value)

    with Fleet(tmp_path, kafka, before, shards=4) as fleet:
        first, second = fleet.add(), fleet.add()
        fleet.settle(first, second)
        assert [edited(each.wait_for_records(4000)) for each in (first, second)] == [5, 5]

        first.reload(after)
        traffic.send(2000)
        for each in (first, second):
            found = each.wait_for(
                lambda found: (
                    shard_states(found) == {"current": 2, "unlike": 2}
                    and found.total("sketchd_records_total") == traffic.sent
                )
            )
            traffic.check(found)
            assert edited(found) is None
            assert found.value("sketchd_monitor_ready", monitor="edited") == 0
            each.wait_until(each.ready)
            assert each.get("/readyz")[1].count("under another configuration") == 2

        # The old configuration takes over the shards that were saved under the new one.
        first.stop()
        fleet.settle(second)
        assert edited(second.wait_for_records(traffic.sent)) == 5

        # A rolling update goes on only once the new replica is ready.
        first.start()
        fleet.settle(first, second)
        first.wait_until(first.ready)
        assert edited(first.metrics()) is None
        second.stop()
        second.write(after)
        second.start()
        fleet.settle(first, second)
        for each in (first, second):
            found = each.wait_for_records(traffic.sent)
            traffic.check(found)
            assert (edited(found), shard_states(found)) == (20, {"current": 4})
