"""The first release writes the state, Kafka drops the records, and this release goes on."""

import json
import time

import pytest

from sketchd.settings import HOUR
from tests.support import released
from tests.support.daemon import SKETCHD, Daemon
from tests.support.released import run_by
from tests.support.replicas import LARGE, Fleet, ask, drop_records, owned, stop_in_mid_write
from tests.support.traffic import CORE_MONITORS, CounterWatch, Traffic, shop
from tests.support.upgrade import BEFORE, STEPS, ShopInKafka, check_exact, check_same, configuration

# The first of these may have to build the release.
pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]


@pytest.fixture(scope="module")
def old():
    return [released.program()]


@pytest.fixture
def records(kafka):
    """They lie hours back, so that on the event clock the test moves time by sending more."""
    return ShopInKafka(kafka, int(time.time() * 1000) - 3 * HOUR)


def upgrade_and_go_on(daemons, records, yaml):
    """The daemons run the old release."""
    for total in (BEFORE // 2, BEFORE):
        records.send(total)
        before = [each.wait_for_records(records.sent) for each in daemons]
    for each in daemons:
        each.stop()
    records.drop()

    for each in daemons:
        run_by(each, SKETCHD).start(wait=False)
    for each in daemons:
        check_same(before[0], each.wait_for_records(records.sent))
    for total in STEPS:
        records.send(total)
        for each in daemons:
            check_exact(records, each.wait_for_records(records.sent), records.newest)
        if total == STEPS[1]:
            for each in daemons:
                each.stop()
            records.drop()
            for each in daemons:
                each.write(yaml.replace("[5m, 30m", "[5m, 10m, 30m"))
                each.start(wait=False)
            for each in daemons:
                edited = each.wait_for_records(records.sent)
                assert edited.select("sketchd_distinct", window="10m")
                check_exact(records, edited, records.newest)
    for each in daemons:
        loads = each.events("restored a checkpoint") + each.events("took up a shard")
        assert not loads[-1]["starting_afresh"]


def test_a_directory(kafka, tmp_path, old, records):
    yaml = configuration(*records.topics.values(), "event", in_records=True)
    with run_by(Daemon(tmp_path, kafka, yaml), old) as daemon:
        upgrade_and_go_on([daemon], records, yaml)


def test_a_stream_that_is_ahead_takes_nothing_from_the_windows_of_another(
    kafka, tmp_path, old, records
):
    records.send(BEFORE)
    kafka.produce(records.topics["mirror"], [json.dumps({"ts": records.newest + HOUR})])
    yaml = configuration(*records.topics.values(), "event", in_records=False)
    with run_by(Daemon(tmp_path, kafka, yaml), old) as daemon:
        before = daemon.wait_for_records(records.sent + 1)
        daemon.stop()
        records.drop()
        check_same(before, run_by(daemon, SKETCHD).start().wait_for_records(records.sent + 1))


def test_a_topic_with_two_replicas(kafka, tmp_path, old, records):
    yaml = configuration(*records.topics.values(), "event", in_records=False)
    with Fleet(tmp_path, kafka, yaml, shards=2, session_timeout="10s") as fleet:
        replicas = [run_by(fleet.prepare(), old).start(wait=False) for _ in range(2)]
        fleet.settle(*replicas)
        upgrade_and_go_on(replicas, records, yaml)


def test_a_kill_while_the_new_format_is_first_written_loses_nothing(kafka, tmp_path, old):
    topic = kafka.create_topic(partitions=2)
    traffic = Traffic(kafka, topic)
    traffic.send(3000)
    with Fleet(tmp_path, kafka, shop(topic, CORE_MONITORS + LARGE), 1, interval="1h") as fleet:
        replica = run_by(fleet.prepare(), old).start()
        before = replica.wait_for_records(traffic.sent).counters()
        replica.stop()
        drop_records(kafka, topic)

        stop_in_mid_write(kafka, fleet.topic, run_by(replica, SKETCHD).start(wait=False).process)
        replica.kill()
        assert ask(kafka, fleet.topic, lambda it: it.manifest(0)).format == 1
        found = replica.start().wait_for_records(traffic.sent)
        traffic.check(found)
        assert before.items() <= found.counters().items()


def test_a_rolling_update_loses_nothing_even_if_a_shard_goes_back_to_an_old_replica(
    kafka, tmp_path, old
):
    topic = kafka.create_topic(partitions=4)
    traffic = Traffic(kafka, topic)
    traffic.send(3000)
    with Fleet(tmp_path, kafka, shop(topic), shards=2, session_timeout="10s") as fleet:
        first, second = (run_by(fleet.prepare(), old).start(wait=False) for _ in range(2))
        fleet.settle(first, second)
        second.wait_for_records(traffic.sent)
        with CounterWatch(first, 0.3) as one, CounterWatch(second, 0.3) as other:
            first.stop()
            drop_records(kafka, topic)
            fleet.settle(run_by(first, SKETCHD).start(), second)
            traffic.send(3000)
            traffic.check(first.wait_for_records(traffic.sent))
            first.wait_until(first.ready)
            second.wait_until(lambda: "written by a newer sketchd" in second.get("/readyz")[1])

            (upgraded,) = owned(first)
            first.stop()
            second.wait_until(lambda: second.events("cannot take up a shard"))
            drop_records(kafka, topic)
            end = kafka.ends(fleet.topic)[upgraded]
            traffic.send(3000)
            second.stop()
            assert kafka.ends(fleet.topic)[upgraded] == end

            for each in (first, second):
                run_by(each, SKETCHD).start(wait=False)
            for each in (first, second):
                traffic.check(found := each.wait_for_records(traffic.sent))
                assert found.total("sketchd_offsets_lost_total") == 0
        assert one.drops == other.drops == []
