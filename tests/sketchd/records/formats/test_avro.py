import base64
import datetime
import io
import json
import math
import random
import struct
import uuid
from decimal import Decimal

import fastavro
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchd.records.formats.avro import AvroTranscoder
from sketchd.records.formats.schemas import Schema
from sketchd.records.rejections import Rejected
from streamsketch import Items

DECIMAL = {"logicalType": "decimal", "precision": 38, "scale": 4}
EVERYTHING = {
    "type": "record",
    "name": "Node",
    "namespace": "shop",
    "fields": [
        {"name": "flag", "type": "boolean"},
        {"name": "count", "type": "long"},
        {"name": "single", "type": "float"},
        {"name": "double", "type": "double"},
        {"name": "text", "type": ["null", {"type": "string"}]},
        {"name": "blob", "type": "bytes"},
        {"name": "day", "type": {"type": "int", "logicalType": "date"}},
        {"name": "price", "type": {"type": "bytes", **DECIMAL}},
        {"name": "total", "type": {"type": "fixed", "name": "Money", "size": 17, **DECIMAL}},
        {"name": "kind", "type": {"type": "enum", "name": "a.Kind", "symbols": ["A", "B"]}},
        {"name": "kinds", "type": {"type": "map", "values": "a.Kind"}},
        {"name": "children", "type": {"type": "array", "items": "Node"}},
    ],
}
PRICES = st.integers(-(10**37), 10**37).map(lambda number: Decimal(f"{number}e-4"))


def nodes(children):
    return st.fixed_dictionaries(
        {
            "flag": st.booleans(),
            "count": st.integers(-(2**63), 2**63 - 1),
            "single": st.floats(width=32),
            "double": st.floats(),
            "text": st.none() | st.text(),
            "blob": st.binary(),
            "day": st.dates(),
            "price": PRICES,
            "total": PRICES,
            "kind": st.sampled_from("AB"),
            "kinds": st.dictionaries(st.text(), st.sampled_from("AB"), max_size=2),
            "children": children,
        }
    )


def transcoder(schema, wanted=(), max_depth=100):
    return AvroTranscoder(Schema("AVRO", json.dumps(schema), {}), wanted, max_depth)


def written(schema, value):
    fastavro.schemaless_writer(buffer := io.BytesIO(), schema, value)
    return buffer.getvalue()


def read(schema, payload, **options):
    return json.loads(transcoder(schema, **options).whole(payload, b""), parse_float=Decimal)


def as_json(value, wanted, name=None):
    """What fastavro read, as it should be written."""
    if isinstance(value, dict):
        keys = [key for key in value if name == "kinds" or key in wanted]
        return {key: as_json(value[key], wanted, key) for key in keys}
    if isinstance(value, list):
        return [as_json(each, wanted) for each in value]
    if isinstance(value, float):
        number = Decimal(str(np.float32(value) if name == "single" else value))
        return number if math.isfinite(value) else str(number)
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return value.isoformat() if isinstance(value, datetime.date) else value


@settings(derandomize=True, max_examples=100, deadline=None)
@given(
    nodes(st.lists(nodes(st.just([])), max_size=2)),
    st.sets(st.sampled_from([field["name"] for field in EVERYTHING["fields"]])),
)
def test_the_wanted_fields_are_those_that_fastavro_reads(record, wanted):
    payload = written(EVERYTHING, record)
    expected = fastavro.schemaless_reader(io.BytesIO(payload), EVERYTHING)
    assert read(EVERYTHING, payload) == as_json(expected, set(record))
    payloads = Items([payload, payload[:-1], payload + b"\0", payload])
    texts, reasons = transcoder(EVERYTHING, wanted).to_json(payloads, payloads)
    assert (reasons > 0).tolist() == [False, True, True, False]
    assert json.loads(list(texts)[-1], parse_float=Decimal) == as_json(expected, wanted)


@pytest.mark.parametrize(("kind", "dtype"), [("float", "<f4"), ("double", "<f8")])
def test_a_real_number_has_the_fewest_digits_that_name_it(kind, dtype):
    rng = np.random.default_rng(1)
    rounded = [rng.integers(-(10**8), 10**8, 500) / 10**places for places in range(12)]
    limits = np.finfo(dtype)
    powers = 2.0 ** np.arange(limits.minexp - limits.nmant, limits.maxexp)
    values = np.concatenate([*rounded, 10 ** rng.uniform(-44, 38, 3000), powers, -powers])
    values = values.astype(dtype)
    payloads = Items([value.tobytes() for value in values])
    texts, _ = transcoder(kind).to_json(payloads, payloads)
    assert [Decimal(text.decode()) for text in texts] == [Decimal(str(each)) for each in values]


def test_damaged_records_are_rejected_or_agree_with_fastavro():
    schema = {
        "type": "map",
        "values": ["null", "long", "string", {"type": "array", "items": "long"}],
    }
    parsed, reader = fastavro.parse_schema(schema), transcoder(schema)
    whole = written(schema, {"a": None, "b": -(2**40), "c": "text", "d": [1, 2, 3]})
    rng, accepted = random.Random(1), 0
    for _ in range(3000):
        payload = bytearray(whole)
        payload[rng.randrange(len(payload))] = rng.randrange(256)
        try:
            text = reader.whole(bytes(payload), b"").decode()
        except (Rejected, UnicodeDecodeError):
            continue
        accepted += 1
        assert json.loads(text) == fastavro.schemaless_reader(io.BytesIO(payload), parsed)
    assert 300 < accepted < 2700


def test_blocks_may_carry_their_size():
    assert read({"type": "array", "items": "int"}, b"\x03\x04\x02\x04\x02\x06\0") == [1, 2, 3]


def test_a_fixed_uuid_reads_as_its_text():
    schema, value = (
        {"type": "fixed", "name": "U", "size": 16, "logicalType": "uuid"},
        uuid.UUID(int=3**80),
    )
    assert read(schema, value.bytes) == str(value)


def test_a_few_bytes_cannot_claim_endless_values():
    with pytest.raises(Rejected, match="expands"):
        read({"type": "array", "items": "null"}, written("long", 2**60) + b"\0")


def test_endless_nesting_stops_at_the_limit():
    schema = {"type": "record", "name": "Loop", "fields": [{"name": "next", "type": "Loop"}]}
    with pytest.raises(Rejected, match="max_depth"):
        read(schema, struct.pack("b", 0), max_depth=400)


@pytest.mark.parametrize(
    "schema",
    [
        "Unknown",
        7,
        {"type": "record", "name": "A"},
        {"type": "fixed", "name": "A", "size": -1},
        {"type": "fixed", "name": "A", "size": 2**70},
    ],
)
def test_a_bad_schema_is_refused(schema):
    with pytest.raises(ValueError, match=r"^(it|the size) "):
        transcoder(schema)
