"""Deposed leaders, unclean elections and lost tails: no surviving record is missed or repeated."""

import signal
from contextlib import ExitStack

import pytest
from confluent_kafka.admin import AdminClient

from sketchd.kafka.batch import Partition
from sketchd.kafka.lineage import Lineage
from tests.support.daemon import Daemon
from tests.support.kafka import PATIENCE, Kafka
from tests.support.kafka_counting import assert_counted, config, events
from tests.support.kafka_relay import Relay
from tests.support.kafka_versions import speaking_at_most
from tests.support.processes import LOOPBACK, wait_until
from tests.support.reading import Reading

QUICK_FAILOVER = {"broker.session.timeout.ms": 4000, "broker.heartbeat.interval.ms": 500}


def timeless(start, end):
    """With one timestamp for all, only leader epochs can tell the new records from the old."""
    return [{"value": value, "timestamp": 10**12} for value in events(start, end)]


def partition_according_to(broker):
    """Only a new client is sure to ask the broker that it was given."""
    admin = AdminClient({"bootstrap.servers": broker.addresses["PLAINTEXT"], "log_level": 0})
    return admin.list_topics("shop", timeout=PATIENCE).topics["shop"].partitions[0]


@pytest.mark.slow
def test_a_deposed_leader_that_clients_still_reach_neither_stalls_nor_rewinds_them(tmp_path):
    with ExitStack() as stack:
        link = stack.enter_context(Relay())
        by_node = {2: {"controller.quorum.voters": f"1@{LOOPBACK}:{link.port}"}}
        # A later broker learns the controller's own address, and goes round the relay.
        kafka = Kafka(tmp_path, 2, properties=QUICK_FAILOVER, by_node=by_node, version="3.3.2")
        link.target = kafka.controller_port
        new, old = stack.enter_context(kafka).brokers
        kafka.connect_through(new.addresses["PLAINTEXT"])
        kafka.produce(kafka.create_topic("shop", assignment=[[2, 1]]), events(0, 1000))
        # Each is given one broker first: the leader that is to be deposed, or its successor.
        addresses = [broker.addresses["PLAINTEXT"] for broker in (old, new)]
        daemons = [
            stack.enter_context(Daemon(tmp_path / name, ",".join(given), config("shop")))
            for name, given in (("old-first", addresses), ("new-first", addresses[::-1]))
        ]
        for daemon in daemons:
            assert_counted(daemon, range(1000))

        link.cut()
        wait_until(lambda: partition_according_to(new).leader == 1)
        kafka.produce("shop", events(1000, 1500))
        for daemon in daemons:
            assert_counted(daemon, range(1500))

        daemons[0].stop()
        new.freeze()
        # Now only the deposed leader answers, to one that runs and to one that starts.
        daemons[0].start()
        daemons[0].wait_until(lambda: "has since been replaced" in daemons[0].get("/readyz")[1], 45)
        daemons[1].wait_for(lambda found: found.value("sketchd_kafka_up") == 0)
        new.thaw()
        link.mend()
        wait_until(lambda: len(partition_according_to(new).isrs) == 2)
        kafka.produce("shop", events(1500, 1600))
        for daemon in daemons:
            assert_counted(daemon, range(1600))


@pytest.mark.slow
def test_after_unclean_elections_reading_goes_on_from_the_true_point_of_divergence(tmp_path):
    """The survivor holds more of an older epoch than was read of it, and lacks the newer one."""
    properties = QUICK_FAILOVER | {
        "unclean.leader.election.enable": "true",
        "unclean.leader.election.interval.ms": 500,
    }
    with ExitStack() as stack:
        kafka = stack.enter_context(Kafka(tmp_path, brokers=3, properties=properties))
        controller, first, second = kafka.brokers
        kafka.connect_through(given := controller.addresses["PLAINTEXT"])

        def lead_alone(leader, other):
            other.stop()
            leader.start()
            wait_until(lambda: kafka.leaders("shop") == {0: leader.node_id})

        kafka.produce(kafka.create_topic("shop", assignment=[[2, 3]]), timeless(0, 1000))
        second.stop()
        kafka.produce("shop", timeless(1000, 1200))
        lead_alone(second, first)
        kafka.produce("shop", timeless(2000, 2500))
        paused, stopped = (
            stack.enter_context(Daemon(tmp_path / name, given, config("shop")))
            for name in ("paused", "stopped")
        )
        counted = [*range(1000), *range(2000, 2500)]
        for daemon in (paused, stopped):
            assert_counted(daemon, counted)

        stopped.stop()
        paused.process.send_signal(signal.SIGSTOP)
        lead_alone(first, second)
        kafka.produce("shop", timeless(3000, 3800))
        paused.process.send_signal(signal.SIGCONT)
        # A new monitor's backfill must not carry the others over the point of divergence.
        stopped.write(config("shop") + "  later: {type: distinct, field: id}")
        stopped.start()

        for daemon in (paused, stopped):
            assert_counted(
                daemon, [*counted, *range(1000, 1200), *range(3000, 3800)], truncated=500
            )
            (warning,) = daemon.events("Kafka has dropped records")
            assert (warning["partition"], warning["offsets"]) == (0, [1000, 1500])


@pytest.mark.parametrize("metadata", [12, 7, 5], ids=["ids", "epochs", "neither"])
async def test_a_position_is_checked_against_the_log_that_it_was_read_from(
    kafka, connect, metadata
):
    topic = kafka.create_topic()
    kafka.produce(topic, [{"value": b"old", "timestamp": 1000}] * 10)
    kafka.produce(topic, [{"value": b"new", "timestamp": 2000}] * 10)
    partition, then = Partition(topic, 0), Lineage(((0, 0),), 1000)

    with speaking_at_most(metadata=metadata):
        cluster = connect(kafka.settings())
        sound = await (await Reading(cluster, topic).seek({0: 10}, {partition: then})).to({0: 20})
        # This one has read five more of the old records than the log now has.
        cut = await Reading(cluster, topic).seek({0: 15}, {partition: then})
        await cut.until(cut.divergences)
        unknown = await (await Reading(cluster, topic).seek({0: 15}, {})).to({0: 20})

    assert (sound.values(), sound.lineages[partition].timestamp) == ([b"new"] * 10, 2000)
    assert (cut.divergences(), cut.values()) == ({0: 10}, [])
    assert unknown.lineages[partition].timestamp > 2000


async def test_a_reader_waits_for_a_peer_whose_position_has_diverged(kafka, cluster):
    topic, peers = kafka.create_topic(), set()
    kafka.produce(topic, events(0, 20))
    front, rear = (Reading(cluster, topic, peers=peers) for _ in range(2))
    peers |= {front.reader, rear.reader}
    await front.seek({0: 15}, {Partition(topic, 0): Lineage(timestamp=1000)})
    await rear.seek()

    await rear.read()
    await front.until(front.divergences)
    assert (front.divergences(), rear.positions) == ({0: 0}, {0: 0})

    await (await front.seek()).to({0: 20})
    await rear.to({0: 20})


async def test_a_topic_with_no_id_that_is_re_created_is_read_from_its_start(kafka, connect):
    topic = kafka.create_topic()
    kafka.produce(topic, events(0, 10))
    with speaking_at_most(metadata=7, fetch=11):
        before = await (await Reading(connect(kafka.settings()), topic).seek()).to({0: 10})
        await before.reader.close()
        kafka.delete_topic(topic)
        kafka.produce(kafka.create_topic(topic), events(10, 50))

        after = await Reading(before.cluster, topic).seek({0: 10}, before.lineages)
        await after.until(after.divergences)

    assert (after.divergences(), after.values()) == ({0: 0}, [])
