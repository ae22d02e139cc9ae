"""Many events in one Avro or Protobuf record, with fields selected by key."""

import io

import fastavro
import pytest
from google.protobuf import json_format, message_factory

from sketchd.records.decoder import Decoder
from sketchd.records.formats.protobuf.descriptors import top_messages
from sketchd.records.formats.schemas import Schema
from sketchd.records.settings import StreamSettings
from tests.support.records import NOW, batch_of, texts
from tests.support.registry import Registry

PROTO = """
    syntax = "proto3";
    message Export { repeated Source sources = 1; }
    message Source { repeated Attribute attributes = 1; repeated Log logs = 2; }
    message Log { fixed64 at = 1; string body = 2; repeated Attribute attributes = 3; }
    message Attribute { string key = 1; Any value = 2; }
    message Any { oneof kind { string text = 1; int64 number = 2; } }"""


def record(name, **fields):
    kinds = [{"name": key, "type": kind} for key, kind in fields.items()]
    return {"type": "record", "name": name, "fields": kinds}


def many(kind):
    return {"type": "array", "items": kind}


ANY = record("Any", text=["null", "string"], number=["null", "long"])
LOG = record("Log", at="long", body="string", attributes=many("Attribute"))
SOURCE = record(
    "Source", attributes=many(record("Attribute", key="string", value=ANY)), logs=many(LOG)
)
AVRO = record("Export", sources=many(SOURCE))


def attributes(**values):
    return [
        {"key": key, "value": {"text" if isinstance(value, str) else "number": value}}
        for key, value in values.items()
    ]


def source(service, *statuses):
    logs = [
        {"at": NOW - n, "body": f'{{"level": "l{n}"}}', "attributes": attributes(x="y", status=n)}
        for n in statuses
    ]
    return {"attributes": attributes(host="h", service=service), "logs": logs}


def avro(registry, export):
    fastavro.schemaless_writer(buffer := io.BytesIO(), AVRO, export)
    return registry.add(AVRO) + buffer.getvalue()


def protobuf(registry, export):
    kind = message_factory.GetMessageClass(top_messages(Schema("PROTOBUF", PROTO, {}))[0])
    message = json_format.ParseDict(export, kind())
    return registry.add(PROTO, schemaType="PROTOBUF") + b"\0" + message.SerializeToString()


@pytest.mark.parametrize("write", [avro, protobuf])
async def test_each_element_is_an_event_with_its_own_and_its_ancestors_fields(write):
    exports = [[source("cart", 200, 404), source("idle"), source("pay", 500)], [source("cart", 1)]]
    expected = {
        "$root.sources[*].attributes[key=service].value.text": ["cart", "cart", "pay", "cart"],
        "attributes[key=status].value.number": ["200", "404", "500", "1"],
        "attributes[key=absent].value.text": [None] * 4,
        "body.level": ["l200", "l404", "l500", "l1"],
    }
    with Registry() as registry:
        batch = batch_of([write(registry, {"sources": each}) for each in exports])
        keys = {"format": write.__name__, "schema_registry": registry.url, "time": "at"}
        decoder = Decoder("logs", StreamSettings(each="sources[*].logs[*]", **keys), expected)
        await decoder.prepare(batch)
        await decoder.close()
    events = decoder.decode(batch, NOW)
    assert {path: texts(events.column(path)) for path in expected} == expected
    assert events.times.tolist() == [NOW - n for n in (200, 404, 500, 1)]
