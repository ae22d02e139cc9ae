"""TLS and SASL against Apache Kafka: what connects, and what each mistake is called."""

import base64
import contextlib
import logging
import ssl
import time
import traceback

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from structlog.testing import capture_logs

from sketchd.kafka.batch import Partition
from sketchd.kafka.cluster import KafkaUnavailable
from tests.support.daemon import Daemon
from tests.support.reading import Reading
from tests.support.secure_kafka import (
    KEY_PASSWORD,
    PASSWORD,
    SESSION_SECONDS,
    USER,
    SecureKafka,
    token,
)

VALUES = [b"%01000d" % number for number in range(3000)]
TRUST = {"ca_file": "ca.pem"}
CLIENT = TRUST | {"cert_file": "client.pem", "key_file": "client.key", "key_password": KEY_PASSWORD}


def login(mechanism, password=PASSWORD):
    return {"mechanism": mechanism, "username": USER, "password": password}


def bearer(file):
    return {"mechanism": "OAUTHBEARER", "token_file": file}


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    with SecureKafka(tmp_path_factory.mktemp("secure")) as kafka:
        (kafka.directory / "token").write_text(token() + "\n")
        (kafka.directory / "expired-token").write_text(token(-3600))
        kafka.produce(kafka.create_topic("events"), VALUES, compression="none")
        yield kafka


@pytest.fixture(autouse=True)
def _no_secret_is_logged(caplog):
    caplog.set_level(logging.DEBUG)
    with capture_logs() as logs:
        yield
    written = str(logs) + "".join(record.getMessage() for record in caplog.get_records("call"))
    assert "s3cret" not in written
    assert token().split(".")[0] not in written


async def read_all(cluster, topic="events"):
    return (await (await Reading(cluster, topic).seek()).to({0: len(VALUES)})).values()


@pytest.mark.parametrize(
    ("listener", "tls", "sasl"),
    [
        ("TLS", TRUST, None),
        ("MUTUAL", CLIENT, None),
        ("LOGIN", TRUST, login("PLAIN")),
        ("LOGIN", TRUST, login("SCRAM-SHA-256")),
        ("LOGIN", TRUST, login("SCRAM-SHA-512")),
        ("LOGIN", TRUST, bearer("token")),
        ("BRIEF", None, login("PLAIN")),
    ],
)
async def test_each_way_to_connect_reads_the_topic(secure, connect, listener, tls, sasl):
    assert await read_all(connect(secure.on(listener, tls=tls, sasl=sasl))) == VALUES


@pytest.mark.parametrize(
    ("listener", "tls", "sasl", "cause"),
    [
        ("LOGIN", TRUST, login("SCRAM-SHA-512", "s3cret-typo"), "user name or password is wrong"),
        ("LOGIN", TRUST, login("PLAIN", "s3cret-typo"), "user name or password is wrong"),
        ("LOGIN", TRUST, bearer("expired-token"), "refused the OAUTHBEARER token"),
        ("LOGIN", TRUST, bearer("absent"), "absent: cannot read the file"),
        ("LOGIN", TRUST, None, "expects SASL"),
        ("BRIEF", None, None, "expects TLS or SASL"),
        ("BRIEF", None, login("SCRAM-SHA-256"), "does not offer SCRAM-SHA-256"),
        ("TLS", TRUST, login("PLAIN"), "does not use SASL"),
        ("TLS", None, None, "expects TLS"),
        ("PLAINTEXT", TRUST, None, "listener does not use TLS"),
        ("TLS", True, None, "not trusted .* set kafka.tls.ca_file"),
        ("TLS", {"ca_file": "other-ca.pem"}, None, "not trusted .* set kafka.tls.ca_file"),
        ("TLS", {"ca_file": "token"}, None, "token holds no certificate"),
        ("TLS", {"ca_file": "absent.pem"}, None, "absent.pem: cannot read the file"),
        ("MUTUAL", TRUST, None, "client certificate"),
        ("MUTUAL", TRUST | {"cert_file": "stranger.pem"}, None, "client certificate"),
        ("MUTUAL", CLIENT | {"key_password": "s3cret-typo"}, None, "key_password is wrong"),
        ("MUTUAL", CLIENT | {"key_password": None}, None, "key_password is wrong or missing"),
        ("MUTUAL", CLIENT | {"key_file": "stranger.pem"}, None, "belongs to another certificate"),
    ],
)
async def test_each_mistake_gets_a_message_that_names_its_cause(
    secure, connect, listener, tls, sasl, cause
):
    cluster = connect(secure.on(listener, tls=tls, sasl=sasl))

    with pytest.raises(KafkaUnavailable, match=cause) as raised:
        await cluster.describe(["events"])

    assert (cluster.up, cluster.problem) == (False, str(raised.value))
    assert "s3cret" not in "".join(traceback.format_exception(raised.value))


async def test_a_certificate_for_another_host_is_refused_unless_the_check_is_off(secure, connect):
    alias = secure.brokers[0].addresses["TLS"].replace("127.0.0.1", "localhost")
    lenient = TRUST | {"verify_hostname": False}

    with pytest.raises(KafkaUnavailable, match="certificate for another host name"):
        await connect(secure.on("TLS", bootstrap_servers=alias, tls=TRUST)).describe([])
    assert await read_all(connect(secure.on("TLS", bootstrap_servers=alias, tls=lenient))) == VALUES


async def test_a_corrected_password_file_needs_no_restart(secure, connect, tmp_path):
    file = tmp_path / "password"
    file.write_text("s3cret-typo")
    sasl = login("SCRAM-SHA-512", None) | {"password_file": file}
    cluster = connect(secure.on("LOGIN", tls=TRUST, sasl=sasl))
    with pytest.raises(KafkaUnavailable, match="password is wrong"):
        await cluster.describe([])

    file.write_text(f"{PASSWORD}\r\n", encoding="utf-16")

    assert await read_all(cluster) == VALUES


async def test_a_login_that_expires_is_renewed_and_is_no_outage(secure, connect):
    topic = secure.create_topic()
    cluster = connect(secure.on("BRIEF", sasl=login("PLAIN")))
    reading = await Reading(cluster, topic).seek()
    start, count = time.monotonic(), 0

    while time.monotonic() < start + 2 * SESSION_SECONDS:
        count += secure.produce(topic, [b"%d" % count])
        await reading.to({0: count})
        await cluster.describe([topic])
        assert cluster.up

    assert reading.values() == [b"%d" % number for number in range(count)]


async def test_tokens_come_from_an_oidc_endpoint_and_are_kept_while_fresh(secure, connect):
    granted = []

    async def grant(request):
        if base64.b64decode(request.headers["Authorization"].split()[1]) != b"sketchd:s3cret":
            raise web.HTTPUnauthorized
        granted.append(dict(await request.post()))
        return web.json_response({"access_token": token(), "expires_in": 3600})

    application = web.Application()
    application.router.add_post("/token", grant)
    async with TestServer(application) as server:
        sasl = {"mechanism": "OAUTHBEARER", "token_url": str(server.make_url("/token"))}
        sasl |= {"client_id": "sketchd", "scope": "kafka", "extensions": {"logicalCluster": "a"}}
        right, wrong = (
            connect(secure.on("LOGIN", tls=TRUST, sasl=sasl | {"client_secret": secret}))
            for secret in ("s3cret", "s3cret-typo")
        )
        assert await read_all(right) == VALUES
        with pytest.raises(KafkaUnavailable, match="HTTP 401: check client_id, client_secret"):
            await wrong.describe([])

    assert granted == [{"grant_type": "client_credentials", "scope": "kafka"}]


async def test_an_oidc_endpoint_may_have_an_authority_of_its_own(secure, connect):
    async def grant(request):
        return web.json_response({"access_token": token()})

    application, identity = web.Application(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    application.router.add_post("/token", grant)
    identity.load_cert_chain(secure.directory / "broker.pem")
    server = TestServer(application)
    await server.start_server(ssl=identity)
    sasl = {"mechanism": "OAUTHBEARER", "token_url": str(server.make_url("/token"))}
    sasl |= {"client_id": "sketchd", "client_secret": "s3cret"}
    trusting, wary = (
        connect(secure.on("LOGIN", tls=TRUST, sasl=sasl | {"token_ca_file": file}))
        for file in ("ca.pem", "other-ca.pem")
    )

    assert await trusting.describe(["events"])
    with pytest.raises(KafkaUnavailable, match="token_url has a certificate that fails"):
        await wary.describe([])
    await server.close()


async def test_read_on_the_topic_and_the_group_is_all_that_is_needed(secure, connect):
    topic = secure.create_topic("guarded")
    secure.produce(topic, VALUES)
    secure.allow("bob", "READ", "GROUP", "guarded")
    secure.allow("bob", "READ", "TOPIC", topic)
    cluster = connect(secure.on("LOGIN", tls=TRUST, sasl=login("PLAIN"), group_id="guarded"))
    offsets = {Partition(topic, 0): 5}

    while await cluster.describe([topic]):
        pass
    assert cluster.problem.startswith("topic guarded: sketchd's user is not authorized")
    secure.allow(USER, "READ", "TOPIC", topic)
    while not await cluster.describe([topic]):
        pass
    assert await read_all(cluster, topic) == VALUES
    with pytest.raises(KafkaUnavailable, match="grant it Read on the group"):
        await cluster.commit(offsets)
    assert cluster.up
    secure.allow(USER, "READ", "GROUP", "guarded")
    while not secure.committed("guarded", topic):
        with contextlib.suppress(KafkaUnavailable):
            await cluster.commit(offsets)
    assert secure.committed("guarded", topic) == {0: 5}


def test_the_daemon_names_a_wrong_password_and_shows_no_secret_anywhere(secure, tmp_path):
    file = tmp_path / "password"
    file.write_text("s3cret-typo")
    files = {"ca_file": "ca.pem", "cert_file": "client.pem", "key_file": "client.key"}
    tls = {key: str(secure.directory / name) for key, name in files.items()}
    sasl = {"mechanism": "SCRAM-SHA-512", "username": USER, "password_file": str(file)}
    keys = {"tls": tls | {"key_password": "${KEY_PASSWORD}"}, "sasl": sasl}
    yaml = "streams: {events: {format: text}}\nmonitors: {lines: {type: count}}"
    address = secure.brokers[0].addresses["LOGIN"]
    prefix = ["env", f"KEY_PASSWORD={KEY_PASSWORD}", "SKETCHD_LOG_LEVEL=debug"]

    with Daemon(tmp_path / "daemon", address, yaml, keys, prefix=prefix) as daemon:
        daemon.wait_until(lambda: "user name or password is wrong" in daemon.get("/readyz")[1])
        file.write_text(PASSWORD)
        daemon.wait_for_records(len(VALUES))
        served = [daemon.get(path)[1] for path in ("/", "/metrics", "/api/v1/monitors")]
        daemon.stop()

    assert "password is wrong" in daemon.events("Kafka is unavailable")[0]["problem"]
    written = [path.read_bytes() for path in daemon.directory.rglob("*") if path.is_file()]
    assert len(written) > 2
    assert b"s3cret" not in b"".join([*written, *map(str.encode, served)])
