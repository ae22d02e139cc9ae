"""What hosted clusters do: policies, request limits, quotas, racks and AWS IAM, on Apache Kafka."""

import asyncio
import os

import numpy as np
import pytest
from confluent_kafka.admin import ConfigResource
from structlog.testing import capture_logs

from sketchd.kafka.batch import Partition, RawBatch
from sketchd.kafka.cluster import KafkaUnavailable
from sketchd.kafka.settings import KafkaSettings
from sketchd.kafka.write import producer as producing
from sketchd.replicas import state_topic
from sketchd.replicas.state_topic import StateTopic
from tests.support.daemon import Daemon
from tests.support.kafka import PATIENCE, Kafka
from tests.support.kafka_broker import compile_plugins
from tests.support.kafka_counting import assert_counted, config, events
from tests.support.processes import wait_until
from tests.support.reading import Reading, stock_read
from tests.support.replicas import Fleet
from tests.support.secure_kafka import write_certificates

pytestmark = pytest.mark.slow

REQUEST_CAP = 1_046_528
REGION, KEY, SECRET = "eu-west-1", "AKIAMADEUPFORTESTS00", "s3cret-and-made-up"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    directory = tmp_path_factory.mktemp("hosted")
    write_certificates(directory)
    return compile_plugins(directory)


@pytest.fixture(scope="module")
def hosted(files):
    module = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required"
    options = f'unsecuredLoginStringClaim_sub="broker" region="{REGION}" key="{KEY}"'
    properties = {
        "create.topic.policy.class.name": "HostedPolicy",
        "socket.request.max.bytes": REQUEST_CAP,
        "message.max.bytes": 8 << 20,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": files / "broker.pem",
        "listener.name.iam.sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.iam.oauthbearer.sasl.jaas.config": f'{module} {options} secret="{SECRET}";',
        "listener.name.iam.oauthbearer.sasl.server.callback.handler.class": "IamValidator",
    }
    with Kafka(files, listeners={"IAM": "SASL_SSL"}, properties=properties, plugins=files) as kafka:
        yield kafka


def test_replicas_make_their_state_topic_within_a_policy(hosted, tmp_path):
    hosted.produce(topic := hosted.create_topic(partitions=2), events(0, 1000))
    with Fleet(tmp_path, hosted, config(topic), shards=2) as fleet:
        assert_counted(fleet.add(), range(1000))
    resource = ConfigResource("TOPIC", fleet.topic)
    settings = hosted.admin.describe_configs([resource])[resource].result(PATIENCE)
    assert settings["cleanup.policy"].value == "compact"
    assert settings["segment.bytes"].value == "52428800"


async def test_a_refusal_quotes_the_policy_and_advises_nothing_that_was_refused(hosted, connect):
    with pytest.raises(KafkaUnavailable, match="must not start with forbidden") as raised:
        await StateTopic(connect(hosted.settings()), "forbidden", 2).prepare()
    assert str(raised.value).endswith("give it 2 partitions and cleanup.policy=compact")


async def test_settings_that_a_service_does_not_show_are_not_missed(hosted, connect, monkeypatch):
    monkeypatch.setattr(state_topic, "SETTINGS", {"cleanup.policy": "compact"})
    topic = StateTopic(connect(hosted.settings()), "terse", 2)
    with capture_logs() as logs:
        await topic.prepare()
    assert (topic.info.partitions, [each["log_level"] for each in logs]) == (2, ["info"])


def test_a_burst_is_forwarded_whole_under_a_cap_on_requests(hosted, tmp_path):
    source, target = hosted.create_topic(), hosted.create_topic(partitions=6)
    written = [{"key": b"%d" % n, "value": each} for n, each in enumerate(events(0, 20_000, 150))]
    hosted.produce(source, written, config={"batch.size": 500_000})
    with Daemon(tmp_path, hosted, config(source, copy_to=target)) as daemon:
        assert_counted(daemon, range(20_000))
        daemon.stop()
        assert not daemon.events("Kafka is unavailable") + daemon.events("a checkpoint failed")
    copied = stock_read(hosted.bootstrap_servers, target, dict.fromkeys(range(6), 0))
    values = sorted(record.value for records in copied.values() for record in records)
    assert values == sorted(each["value"] for each in written)


async def test_requests_shrink_to_a_lower_cap_and_only_a_record_beyond_it_is_dropped(
    hosted, connect, monkeypatch
):
    monkeypatch.setattr(producing, "_REQUEST_BYTES", 3 * REQUEST_CAP)
    topic, cluster = hosted.create_topic(), connect(hosted.settings())
    values = [b"%010000d" % n for n in range(250)]
    batch = RawBatch.of_values(Partition("source", 0), 0, [*values, bytes(2 << 20), b"last"], 1000)
    producer = cluster.producer()

    with capture_logs() as logs:
        await producer.send(topic, batch, np.arange(len(batch)))
        await producer.flush()

    reading = await (await Reading(cluster, topic).seek()).to({0: 251})
    assert (reading.values(), producer.refused) == ([*values, b"last"], {topic: 1})
    assert "socket.request.max.bytes" in str(logs)
    assert "TLS" not in str(logs)


@pytest.fixture
def aws(monkeypatch, tmp_path):
    """Made-up keys, and nowhere else for the AWS SDK to look."""
    for name in [name for name in os.environ if name.startswith(("AWS_", "BOTO_"))]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    return monkeypatch


def iam(files, region=REGION):
    sasl = {"mechanism": "AWS_MSK_IAM", "region": region}
    return {"tls": {"ca_file": str(files / "ca.pem")}, "sasl": sasl}


def test_a_token_of_aws_iam_is_signed_so_that_a_broker_can_check_it(hosted, files, aws, tmp_path):
    hosted.produce(topic := hosted.create_topic(), events(0, 100))
    address, debug = hosted.brokers[0].addresses["IAM"], ["env", "SKETCHD_LOG_LEVEL=debug"]
    with Daemon(tmp_path, address, config(topic), iam(files), prefix=debug) as daemon:
        assert_counted(daemon, range(100))
    assert not [each for each in (SECRET, KEY, "X-Amz") if each in daemon.log.read_text()]


@pytest.mark.parametrize(
    ("secret", "region", "cause"),
    [
        ("s3cret-typo", REGION, "refused the AWS identity"),
        (SECRET, "us-east-1", "refused the AWS identity"),
        (None, REGION, "no AWS credentials were found"),
    ],
)
async def test_each_mistake_with_aws_iam_is_named(
    hosted, files, aws, connect, secret, region, cause
):
    if secret:
        aws.setenv("AWS_SECRET_ACCESS_KEY", secret)
    else:
        aws.delenv("AWS_SECRET_ACCESS_KEY")
        aws.delenv("AWS_ACCESS_KEY_ID")
    address = hosted.brokers[0].addresses["IAM"]
    cluster = connect(KafkaSettings(bootstrap_servers=address, **iam(files, region)))
    with pytest.raises(KafkaUnavailable, match=cause):
        await cluster.describe([])


def test_a_quota_slows_reading_and_is_no_outage(tmp_path):
    count = 7000
    with Kafka(tmp_path / "kafka") as kafka:
        topic = kafka.create_topic(partitions=3)
        batches = {"batch.size": 100_000}
        kafka.produce(topic, events(0, count, 1000), compression="none", config=batches)
        kafka.set_quota("sketchd", consumer_byte_rate=256_000)
        with Daemon(tmp_path / "daemon", kafka, config(topic)) as daemon:
            daemon.wait_for(lambda found: found.value("sketchd_kafka_up") == 1)
            lags = set()

            def has_all(found):
                assert found.value("sketchd_kafka_up") == 1
                lags.add(found.total("sketchd_consumer_lag_records"))
                return found.total("sketchd_records_total") == count

            daemon.wait_for(has_all)
            assert_counted(daemon, range(count))
            assert len(lags - {0, count}) >= 2, "the quota did not bite"
            assert not daemon.events("Kafka is unavailable")


@pytest.fixture(scope="module")
def racks(tmp_path_factory):
    selector = "org.apache.kafka.common.replica.RackAwareReplicaSelector"
    properties = {"replica.selector.class": selector, "replica.lag.time.max.ms": 4000}
    by_node = {1: {"broker.rack": "here"}, 2: {"broker.rack": "there"}}
    with Kafka(
        tmp_path_factory.mktemp("racks"), 2, properties=properties, by_node=by_node
    ) as kafka:
        kafka.connect_through(kafka.brokers[0].addresses["PLAINTEXT"])
        yield kafka


async def test_a_reader_fetches_from_the_follower_in_its_rack(racks, connect):
    racks.produce(topic := racks.create_topic(assignment=[[1, 2]]), events(0, 100))
    for rack, broker in zip(("here", "there"), racks.brokers, strict=True):
        reading = await Reading(connect(racks.settings(rack=rack)), topic).seek()
        assert (await reading.to({0: 100})).values() == events(0, 100)
        assert [*map(str, reading.reader._fetcher._sources)] == [broker.addresses["PLAINTEXT"]]


def test_the_leader_takes_over_from_a_follower_that_freezes(racks, tmp_path):
    racks.produce(topic := racks.create_topic(assignment=[[1, 2]] * 2), events(0, 1000))
    with Daemon(tmp_path, racks, config(topic), {"rack": "there"}) as daemon:
        assert_counted(daemon, range(1000))
        racks.brokers[1].freeze()
        racks.produce(topic, events(1000, 2000))
        assert_counted(daemon, range(2000))
        racks.brokers[1].thaw()
        racks.produce(topic, events(2000, 3000))
        assert_counted(daemon, range(3000))


async def test_a_broker_that_is_down_still_gets_its_replica_of_the_state_topic(racks, connect):
    wait_until(lambda: len(racks.admin.list_topics(timeout=PATIENCE).brokers) == 2)
    await asyncio.to_thread(racks.brokers[1].stop)
    await StateTopic(connect(racks.settings()), "state", 2).prepare()
    assert [sorted(each.replicas) for each in racks.partitions("state").values()] == [[1, 2]] * 2
