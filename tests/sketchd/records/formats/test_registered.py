import asyncio
import base64
import io
import random
import ssl
from dataclasses import replace
from types import SimpleNamespace

import fastavro
import pytest
import trustme
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from structlog.testing import capture_logs

from sketchd.records.decoder import Decoder
from sketchd.records.formats import registry as client
from sketchd.records.formats import registry_cache
from sketchd.records.settings import StreamSettings
from tests.support.records import NOW, batch_of, decode, reasons, texts
from tests.support.registry import Registry
from tests.support.serializers import serialize, shop_events

PATHS = ["user.id", "user.country", "user", "event", "url", "amount", "tags[*]", "counts.x.y", "no"]
PATHS += ["coupon"]
SECRET = "hunter2-swordfish"


@pytest.fixture
def registry():
    with Registry() as registry:
        yield registry


@pytest.fixture
async def open_decoder(monkeypatch):
    monkeypatch.setattr(client, "_LONGEST_PAUSE", 0.01)
    monkeypatch.setattr(client, "_FIRST_PAUSE", 0.01)
    opened = []

    def open_decoder(schema_registry, paths=("n",), format="avro", **more):
        stream = StreamSettings(format=format, schema_registry=schema_registry, **more)
        opened.append(Decoder("shop", stream, paths))
        return opened[-1]

    yield open_decoder
    for decoder in opened:
        await decoder.close()


async def read(decoder, values):
    batch = batch_of(values) if isinstance(values, list) else values
    await decoder.prepare(batch)
    return decoder.decode(batch, NOW)


async def problem_of(decoder):
    async with asyncio.timeout(30):
        while decoder.problem is None:
            await asyncio.sleep(0.005)
    return decoder.problem


def avro(registry, name="Row", subject="subject", **fields):
    """A record whose schema has just these fields."""
    kinds = [
        {"name": key, "type": {int: "long", str: "string"}[type(fields[key])]} for key in fields
    ]
    schema = {"type": "record", "name": name, "fields": kinds}
    fastavro.schemaless_writer(buffer := io.BytesIO(), schema, fields)
    return registry.add(schema, subject) + buffer.getvalue()


def header_block(headers):
    def sized(text):
        return bytes([2 * len(text)]) + text

    return bytes([2 * len(headers)]) + b"".join(sized(k.encode()) + sized(v) for k, v in headers)


@pytest.mark.parametrize("framing", ["prefix", "header"])
@pytest.mark.parametrize("format", ["avro", "protobuf", "json"])
async def test_confluents_records_read_as_their_json_twins(registry, open_decoder, format, framing):
    events = shop_events(50, NOW)
    written = serialize(format, registry.url, events, framing)
    assert bool(written[0]["headers"]) == (framing == "header")
    headers = [header_block([("other", b"\0"), *each["headers"]]) for each in written]
    batch = batch_of([each["value"] for each in written], headers=headers)
    with capture_logs():
        records = await read(open_decoder(registry.url, PATHS, format, time="ts"), batch)
        twins = decode(events, PATHS, time="ts")
    assert reasons(records) == [None] * 50
    assert records.times.tolist() == twins.times.tolist()
    for path in PATHS:
        assert texts(records.column(path)) == texts(twins.column(path)), path


async def test_protobufs_own_types_read_as_in_its_json_form(registry, open_decoder):
    full = {"at": "2025-01-02T03:04:05.678Z", "maybe": 0, "loose": {"a": [1]}, "blob": "/w=="}
    events = [full | {"real": "-Infinity"}, {}]
    written = serialize("protobuf", registry.url, events, message="shop.Known")
    values = [each["value"] for each in written]
    bad = [values[0][:-1], values[0][:5] + b"\x02\x08", values[0][:5]]
    paths = ["at", "maybe", "loose.a[0]", "blob", "real"]
    records = await read(open_decoder(registry.url, paths, "protobuf"), values + bad)
    assert [texts(records.column(path))[:2] for path in paths] == [
        [full["at"], None],
        ["0", None],
        ["1", None],
        ["/w==", ""],
        ["-Infinity", "0"],
    ]
    assert reasons(records) == [None, None, "malformed", "malformed", "malformed"]
    assert "name no message" in records.cause(3)


async def test_each_record_is_read_with_its_own_schema(registry, open_decoder):
    old, new = avro(registry, n=1), avro(registry, added="x", n="two")
    by_guid = b"\1" + bytes(12) + old[1:]
    as_json = registry.add({}, schemaType="JSON") + b'{"n": 3}'
    decoder = open_decoder(registry.url, ["n", "added"])
    for _ in range(2):
        records = await read(decoder, [old, new, as_json, None, by_guid, new])
        assert texts(records.column("n")) == ["1", "two", "3", None, "1", "two"]
        assert texts(records.column("added")) == [None, "x", None, None, None, "x"]
    assert len(registry.requests) == 4


async def test_plain_json_may_share_a_topic_with_json_schema(registry, open_decoder):
    values = [{"n": 1}, registry.add({}, schemaType="JSON") + b'{"n": 2}']
    records = await read(open_decoder(registry.url, format="json"), values)
    assert texts(records.column("n")) == ["1", "2"]


async def test_junk_is_rejected_and_does_not_stop_the_stream(registry, open_decoder):
    registry.has_guids = False
    good, unusable = avro(registry, n=1), registry.add("Undefined")
    unknown = [b"\0\0\0\0\x63", b"\0\xff\xff\xff\xff", b"\1" * 17, unusable]
    malformed = [b"", b"\0\0", b'{"n": 1}', good[:-1], avro(registry, n="ab")[:-1] + b"\xff"]
    records = await read(open_decoder(registry.url), [good, *unknown, *malformed])
    assert reasons(records) == [None] + ["unknown_schema"] * 4 + ["malformed"] * 5
    assert (
        records.cause(1) == "schema 99: the registry does not have it, or hides it from this login"
    )
    assert "the type Undefined" in records.cause(4)
    assert "names no schema" in records.cause(7)


async def test_an_unknown_id_is_asked_for_again_only_later(registry, open_decoder, monkeypatch):
    with Registry() as elsewhere:
        record = avro(elsewhere, n=1)
    patient, eager = open_decoder(registry.url), open_decoder(registry.url)
    await read(patient, [record])
    monkeypatch.setattr(registry_cache, "ASK_AGAIN_AFTER", 0)
    await read(eager, [record])
    avro(registry, n=1)
    assert reasons(await read(patient, [record])) == ["unknown_schema"]
    assert reasons(await read(eager, [record])) == [None]


@pytest.mark.parametrize(
    ("failure", "cause"),
    [
        (503, "is unavailable"),
        (429, "is unavailable"),
        (403, "refuses the login"),
        (404, "check the address"),
        (200, "check the address"),
        ("hang up", "drops the connection"),
    ],
)
async def test_an_outage_pauses_and_drops_nothing(registry, open_decoder, failure, cause):
    decoder, known = open_decoder(registry.url), avro(registry, n=1)
    await read(decoder, [known])
    registry.failure = failure
    assert reasons(await read(decoder, [known])) == [None]
    reading = asyncio.create_task(read(decoder, [known, avro(registry, n="new")]))
    assert cause in await problem_of(decoder)
    assert not reading.done()
    registry.failure = None
    assert texts((await reading).column("n")) == ["1", "new"]
    assert decoder.problem is None


async def test_the_next_address_is_tried_when_one_is_down(registry, open_decoder):
    with Registry() as stopped:
        pass
    records = await read(open_decoder([stopped.url, registry.url]), [avro(registry, n=1)])
    assert reasons(records) == [None]


@pytest.mark.parametrize(
    ("key", "login", "header"),
    [
        ("password_file", {"username": "me"}, f"Basic {base64.b64encode(b'me:right').decode()}"),
        ("token_file", {}, "Bearer right"),
    ],
)
async def test_a_wrong_secret_is_never_shown_and_can_be_replaced(
    registry, open_decoder, tmp_path, key, login, header
):
    registry.authorization = header
    (tmp_path / "secret").write_text(f"{SECRET}\nsecond line")
    decoder = open_decoder({"url": registry.url, key: tmp_path / "secret", **login})
    with capture_logs() as logs:
        reading = asyncio.create_task(read(decoder, [avro(registry, n=1)]))
        problem = await problem_of(decoder)
        (tmp_path / "secret").write_text("right\n")
        assert reasons(await reading) == [None]
    assert len(logs) == 2
    assert "hunter" not in f"{problem}{logs}"


async def test_tls_checks_both_sides(open_decoder, tmp_path):
    authority, server = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(server)
    authority.configure_trust(server)
    server.verify_mode = ssl.CERT_REQUIRED
    tls = {"ca_file": tmp_path / "ca.pem", "cert_file": tmp_path / "client.pem"}
    trustme.CA().cert_pem.write_to_path(tls["ca_file"])
    authority.issue_cert("client").private_key_and_cert_chain_pem.write_to_path(tls["cert_file"])
    with Registry(tls=server) as registry:
        decoder = open_decoder({"url": registry.url, "tls": tls})
        reading = asyncio.create_task(read(decoder, [avro(registry, n=1)]))
        assert "check tls.ca_file" in await problem_of(decoder)
        authority.cert_pem.write_to_path(tls["ca_file"])
        assert reasons(await reading) == [None]


async def test_schemas_are_forgotten_but_not_while_a_batch_needs_them(
    registry, open_decoder, monkeypatch
):
    monkeypatch.setattr(registry_cache, "MOST_SCHEMAS", 2)
    decoder = open_decoder(registry.url)
    values = [avro(registry, f"Row{n}", n=n) for n in range(5)]
    await decoder.prepare(batch_of(values))
    await read(decoder, values[:1])
    assert texts(decoder.decode(batch_of(values), NOW).column("n")) == list("01234")
    for _ in range(20):
        await read(decoder, values[:1])
    assert texts((await read(decoder, values)).column("n")) == list("01234")
    assert len(registry.requests) == 5 + 3


async def test_a_login_that_may_not_read_the_subject_pauses_and_drops_nothing(
    registry, open_decoder
):
    values = [avro(registry, subject="shop-value", n=1)] * 1000
    values.append(avro(registry, "Rare", subject="shop-value", n=2))
    registry.hidden = {"shop-value"}
    decoder = open_decoder(registry.url)
    abandoned = asyncio.create_task(read(decoder, values))
    assert "the login's right to read" in await problem_of(decoder)
    abandoned.cancel()  # as a reload or a rebalance does
    await asyncio.wait([abandoned])

    reading = asyncio.create_task(read(decoder, values))
    assert "nor the subject shop-value" in await problem_of(decoder)
    registry.hidden = set()
    assert texts((await reading).column("n")) == ["1"] * 1000 + ["2"]
    assert decoder.problem is None


async def test_a_right_that_is_taken_away_pauses_at_the_next_schema(registry, open_decoder):
    decoder = open_decoder(registry.url)
    await read(decoder, [avro(registry, n=1)])
    registry.hidden = {"subject"}
    reading = asyncio.create_task(read(decoder, [avro(registry, n="new")] * 10))
    await problem_of(decoder)
    registry.hidden = set()
    assert reasons(await reading) == [None] * 10


async def test_a_hidden_reference_pauses_and_drops_nothing(registry, open_decoder):
    events = shop_events(1, NOW)
    [written] = serialize("avro", registry.url, events)
    registry.hidden = {"people/user"}
    decoder = open_decoder(registry.url, ["user.id"])
    reading = asyncio.create_task(read(decoder, [written["value"]]))
    assert "hides the subject people/user" in await problem_of(decoder)
    registry.hidden = set()
    assert texts((await reading).column("user.id")) == [str(events[0]["user"]["id"])]


@pytest.mark.parametrize(
    ("subject", "strays", "is_ready"),
    [("shop-value", 1, True), ("shop-value", 10, False), ("Row", 1, False), ("Row", 10, False)],
)
async def test_only_a_stray_record_of_a_readable_subject_is_rejected_while_ready(
    registry, open_decoder, subject, strays, is_ready
):
    good, hidden = avro(registry, subject=subject, n=1), avro(registry, subject="secret", n="x")
    registry.hidden = {"secret"}
    decoder = open_decoder(registry.url)
    records = await read(decoder, [good, *[hidden] * strays])
    assert reasons(records) == [None] + ["unknown_schema"] * strays
    assert (decoder.problem is None) == is_ready


async def test_readiness_returns_once_rejections_end(registry, open_decoder, monkeypatch):
    monkeypatch.setattr(registry_cache, "UNREADY_FOR", 0)
    decoder = open_decoder(registry.url)
    assert reasons(await read(decoder, [b"\0\0\0\0\x63"])) == ["unknown_schema"]
    assert decoder.problem is None


async def test_a_schema_that_cannot_be_used_is_not_dropped_while_ready(registry, open_decoder):
    decoder = open_decoder(registry.url)
    await read(decoder, [registry.add("Undefined", "shop-value")])
    assert "the type Undefined" in decoder.problem


async def test_junk_never_pauses_a_topic_of_plain_json(registry, open_decoder):
    decoder = open_decoder(registry.url, format="json")
    await read(decoder, [{"n": 1}])
    assert reasons(await read(decoder, [b"\0\0\0\0\x63"] * 10)) == ["unknown_schema"] * 10


async def test_a_registry_can_be_taken_at_its_word(registry, open_decoder):
    decoder = open_decoder({"url": registry.url, "reject_unknown_schemas": True})
    assert reasons(await read(decoder, [b"\0\0\0\0\x63"] * 10)) == ["unknown_schema"] * 10
    assert decoder.problem is None


async def test_a_flood_of_junk_ids_makes_few_requests_and_hides_no_real_one(
    registry, open_decoder, monkeypatch
):
    monkeypatch.setattr(registry_cache, "time", SimpleNamespace(monotonic=lambda: 1000.0))
    rng, decoder = random.Random(0), open_decoder(registry.url)
    junk = [b"\0" + rng.randrange(10**6, 2**31).to_bytes(4) for _ in range(1500)]
    first, second = avro(registry, n=1), avro(registry, n="two")
    await read(decoder, junk[:750])
    assert texts((await read(decoder, [*junk[750:], *[first] * 10])).column("n"))[-1] == "1"
    assert texts((await read(decoder, [*junk, second])).column("n"))[-1] == "two"
    assert len(registry.requests) <= 2 * registry_cache.FAILURES_AT_ONCE + 5
    assert "are rejected" in decoder.problem


async def test_one_id_may_mean_another_schema_in_each_topics_context(registry, open_decoder):
    numbers, words = avro(registry, n=1), avro(registry, n="two")
    answer = registry.answer

    def in_contexts(parts, query, body):
        if query.get("subject") == ["words-value"]:
            parts = ["schemas", "ids", "2"]
        return answer(parts, query, body)

    registry.answer, decoder = in_contexts, open_decoder(registry.url)
    assert texts((await read(decoder, [numbers])).column("n")) == ["1"]
    elsewhere = replace(batch_of([numbers[:5] + words[5:]]), topic="words")
    assert texts((await read(decoder, elsewhere)).column("n")) == ["two"]


async def test_a_reference_is_looked_up_in_its_schemas_context(registry, open_decoder):
    registry.add({"type": "enum", "name": "Kind", "symbols": ["wrong"]}, "kind")
    registry.add({"type": "enum", "name": "Kind", "symbols": ["right"]}, ":.eu:kind")
    row = {"type": "record", "name": "Row", "fields": [{"name": "n", "type": "Kind"}]}
    prefix = registry.add(row, references=[{"name": "Kind", "subject": "kind", "version": 1}])
    registry.schemas[-1]["subject"] = ":.eu:shop-value"
    records = await read(open_decoder(registry.url), [prefix + b"\0"])
    assert texts(records.column("n")) == ["right"]


async def test_text_that_protoc_refuses_is_asked_for_as_a_descriptor(registry, open_decoder):
    text = 'syntax = "proto3"; message Row { int32 n = 1 [(undeclared) = true]; }'
    prefix = registry.add(text, schemaType="PROTOBUF")
    file = FileDescriptorProto(syntax="proto3")
    file.message_type.add(name="Row").field.add(name="n", number=1, type="TYPE_INT32")
    registry.serialized[1] = base64.b64encode(file.SerializeToString()).decode()
    records = await read(open_decoder(registry.url, format="protobuf"), [prefix + b"\0\x08\5"])
    assert texts(records.column("n")) == ["5"]
