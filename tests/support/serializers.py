"""The same shop events, as confluent-kafka's own serializers write them."""

import json
import random

from confluent_kafka import schema_registry
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import (
    descriptor_pool,
    json_format,
    message_factory,
    struct_pb2,
    text_format,
    timestamp_pb2,
    wrappers_pb2,
)
from google.protobuf.descriptor_pb2 import FileDescriptorProto

FRAMINGS = {
    "prefix": schema_registry.prefix_schema_id_serializer,
    "header": schema_registry.header_schema_id_serializer,
}
AVRO_USER = {
    "type": "record",
    "name": "people.User",
    "fields": [{"name": "id", "type": "long"}, {"name": "country", "type": ["null", "string"]}],
}
AVRO_EVENT = {
    "type": "record",
    "name": "shop.Event",
    "fields": [
        {"name": "ts", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "user", "type": "people.User"},
        {"name": "event", "type": {"type": "enum", "name": "Kind", "symbols": ["view", "buy"]}},
        {"name": "url", "type": "string"},
        {"name": "amount", "type": "float"},
        {"name": "tags", "type": {"type": "array", "items": "string"}},
        {"name": "counts", "type": {"type": "map", "values": "int"}},
        {"name": "coupon", "type": ["null", "int"]},
    ],
}
JSON_EVENT = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Event"}
PROTO_USER = """
    name: "people/user.proto" package: "people" syntax: "proto2"
    message_type {
        name: "User"
        field { name: "id" number: 1 type: TYPE_INT64 }
        field { name: "country" number: 2 type: TYPE_STRING }
    }"""
PROTO_EVENT = """
    name: "shop.proto" package: "shop" syntax: "proto3"
    dependency: ["people/user.proto", "google/protobuf/timestamp.proto",
                 "google/protobuf/wrappers.proto", "google/protobuf/struct.proto"]
    enum_type { name: "Kind" value { name: "view" number: 0 } value { name: "buy" number: 1 } }
    message_type {
        name: "Known"
        field { name: "at" number: 1 type_name: ".google.protobuf.Timestamp" }
        field { name: "maybe" number: 2 type_name: ".google.protobuf.Int64Value" }
        field { name: "loose" number: 3 type_name: ".google.protobuf.Struct" }
        field { name: "blob" number: 4 type: TYPE_BYTES }
        field { name: "real" number: 5 type: TYPE_DOUBLE }
    }
    message_type { name: "Outer" nested_type {
        name: "Event"
        field { name: "ts" number: 1 type: TYPE_INT64 }
        field { name: "user" number: 2 type_name: ".people.User" }
        field { name: "event" number: 3 type_name: ".shop.Kind" }
        field { name: "url" number: 4 type: TYPE_STRING }
        field { name: "amount" number: 5 type: TYPE_FLOAT }
        field { name: "tags" number: 6 type: TYPE_STRING label: LABEL_REPEATED }
        field { name: "counts" number: 7 type_name: "CountsEntry" label: LABEL_REPEATED }
        field { name: "coupon" number: 8 type: TYPE_INT32 proto3_optional: true oneof_index: 0 }
        oneof_decl { name: "_coupon" }
        nested_type {
            name: "CountsEntry" options { map_entry: true }
            field { name: "key" number: 1 type: TYPE_STRING }
            field { name: "value" number: 2 type: TYPE_INT32 }
        }
    } }"""
PROTO_USER_TEXT = """
    syntax = "proto2"; package people;
    message User { optional int64 id = 1; optional string country = 2; }"""
PROTO_EVENT_TEXT = """
    syntax = "proto3"; package shop;
    import "people/user.proto"; import "google/protobuf/timestamp.proto";
    enum Kind { view = 0; buy = 1; }
    message Known { google.protobuf.Timestamp at = 1; }
    message Outer {
      message Event {
        int64 ts = 1; people.User user = 2; Kind event = 3; string url = 4; float amount = 5;
        repeated string tags = 6; map<string, int32> counts = 7; optional int32 coupon = 8;
      }
    }"""
"""The same event, as Java's serializers and registries' own tools register it."""


def shop_events(count, now):
    rng = random.Random(count)
    return [
        {
            "ts": now - rng.randrange(60_000),
            "user": {"id": 2**62 + rng.randrange(200), "country": rng.choice(["NO", "CI", None])},
            "event": rng.choice(["view", "buy"]),
            "url": f'/p/é"{int(rng.paretovariate(1))}\n',
            "amount": rng.randrange(300) / 10,
            "tags": rng.sample(["a", "b", "c"], rng.randrange(3)),
            "counts": {"x.y": rng.randrange(3)},
            "coupon": [None, 0, 5][number % 3],
        }
        for number in range(count)
    ]


def message_class(name):
    pool = descriptor_pool.DescriptorPool()
    for module in (struct_pb2, timestamp_pb2, wrappers_pb2):
        pool.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
    for text in (PROTO_USER, PROTO_EVENT):
        pool.Add(text_format.Parse(text, FileDescriptorProto()))
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


def register_proto_text(url):
    """Returns the prefix that makes a serialized Event name the schema that is text."""
    client = schema_registry.SchemaRegistryClient({"url": url})
    client.register_schema("text/user", schema_registry.Schema(PROTO_USER_TEXT, "PROTOBUF"))
    user = schema_registry.SchemaReference("people/user.proto", "text/user", 1)
    event = schema_registry.Schema(PROTO_EVENT_TEXT, "PROTOBUF", [user])
    return b"\0" + client.register_schema("text-value", event).to_bytes(4)


def serialize(format, url, events, framing="prefix", message="shop.Outer.Event"):
    """Each event as ``dict(value, headers)``."""
    client = schema_registry.SchemaRegistryClient({"url": url})
    options = {
        "schema.id.serializer": FRAMINGS[framing],
        "subject.name.strategy": schema_registry.topic_subject_name_strategy,
    }
    if format == "avro":
        client.register_schema("people/user", schema_registry.Schema(json.dumps(AVRO_USER), "AVRO"))
        user = schema_registry.SchemaReference("people.User", "people/user", 1)
        schema = schema_registry.Schema(json.dumps(AVRO_EVENT), "AVRO", [user])
        write = AvroSerializer(client, schema, conf=options)
    elif format == "json":
        write = JSONSerializer(json.dumps(JSON_EVENT), client, conf=options)
    else:
        kind = message_class(message)
        events = [json_format.ParseDict(event, kind()) for event in events]
        write = ProtobufSerializer(kind, client, options)
    records = []
    for event in events:
        context = SerializationContext(format, MessageField.VALUE, [])
        records.append({"value": write(event, context), "headers": context.headers})
    return records
