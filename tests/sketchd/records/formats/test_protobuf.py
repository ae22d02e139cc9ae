import json
import math
import random
import tempfile

import numpy as np
import pytest

from sketchd.records.formats.protobuf.transcoder import ProtobufTranscoder
from sketchd.records.formats.schemas import Schema
from sketchd.records.rejections import Reason
from streamsketch import Items
from tests.support.protobuf_reference import (
    SCHEMA,
    SOME_NAMES,
    Comparison,
    EveryName,
    random_record,
    real_record,
)

WANTED = pytest.mark.parametrize("wanted", [EveryName(), SOME_NAMES], ids=["all", "some"])


def sized(number, body):
    return bytes([number << 3 | 2, len(body)]) + body


def read(transcoder, *payloads):
    records, reasons = transcoder.to_json(Items(payloads), Items([b""] * len(payloads)))
    pairs = zip(records, reasons, strict=True)
    return [Reason(reason) if reason else json.loads(record) for record, reason in pairs]


def transcoder_of(text, **references):
    return ProtobufTranscoder(Schema("PROTOBUF", text, references), EveryName(), 100)


@WANTED
def test_the_picker_reads_ordinary_records_itself_and_as_the_library_does(wanted):
    rng = random.Random(1)
    records = [random_record(rng) for _ in range(300)]
    comparison = Comparison(wanted)
    assert not comparison.check(Items(records)).any()
    in_header = Items([record[1:] for record in records]), Items([b"\2\0"] * len(records))
    assert not comparison.check(*in_header).any()


@WANTED
def test_the_picker_accepts_no_damaged_record_that_the_library_reads_otherwise(wanted):
    rng = random.Random(2)
    whole = sorted((random_record(rng) for _ in range(150)), key=len)[:60]
    damaged = [rng.choice(whole) + rng.choice(whole)[1:] for _ in range(500)]
    for _ in range(8000):
        record = bytearray(rng.choice(whole))
        record[rng.randrange(len(record))] ^= 1 << rng.randrange(8)
        damaged.append(bytes(record))
    assert 0.1 < Comparison(wanted).check(Items(damaged)).mean() < 0.9


@pytest.mark.parametrize("single", [True, False])
def test_a_real_number_has_the_librarys_digits(single):
    rng = np.random.default_rng(3)
    usual = (10 ** rng.uniform(-4, 6, 5000) * rng.choice([-1, 1], 5000)).tolist()
    edges = [2.0**power * near for power in range(-80, 60) for near in (1, 1 - 2**-24, 1 + 2**-23)]
    ties = [2.0**power + part / 8 for power in (20, 21, 22, 49, 50, 51) for part in range(32)]
    comparison = Comparison(EveryName())
    usual += [math.nan, math.inf, -math.inf, 0.0]
    assert not comparison.check(Items([real_record(each, single) for each in usual])).any()
    comparison.check(Items([real_record(each, single) for each in edges + ties]))


def test_the_library_reads_what_the_picker_declines():
    transcoder = ProtobufTranscoder(SCHEMA, {"scalars", "a_double", "a_bool", "word"}, 100)
    in_parts = b"\0" + sized(1, b"\x18\1") + sized(1, real_record(2.5, False)[3:])
    replaced = b"\0" + sized(11, b"first") + b"\x68\2"
    not_utf8_where_unwanted = b"\0" + sized(3, sized(1, sized(1, b"\xff")))
    plain = b"\0" + sized(11, b"x")
    records = [in_parts, plain, replaced, real_record(1e300, False), not_utf8_where_unwanted, plain]
    assert read(transcoder, *records) == [
        {"scalars": {"a_double": 2.5, "a_bool": True}},
        {"word": "x"},
        {},
        {"a_double": 1e300, "a_bool": False},
        Reason.MALFORMED,
        {"word": "x"},
    ]


def test_text_may_spell_out_a_maps_entries_and_carry_confluents_options():
    transcoder = transcoder_of("""
        syntax = "proto3"; import "confluent/meta.proto";
        message Row {
          repeated CountsEntry counts = 1 [(confluent.field_meta) = {tags: ["PII"]}];
          message CountsEntry { option map_entry = true; string key = 1; int32 value = 2; }
        }""")
    assert read(transcoder, b"\0" + sized(1, sized(1, b"a") + b"\x10\7")) == [{"counts": {"a": 7}}]


@pytest.mark.parametrize(
    ("text", "references", "cause"),
    [
        ("message Row { oops }", {}, "registered schema:1:"),
        ('import "absent.proto";', {}, "absent.proto: File not found"),
        ("message Row {}", {"../up.proto": "message Up {}"}, "not the name of a file"),
        ("message Row {}", {"a": "message A {}", "a/b": "message B {}"}, "not the name of a file"),
    ],
)
def test_bad_text_is_refused_with_the_cause(text, references, cause):
    with pytest.raises(ValueError, match=cause):
        transcoder_of(text, **references)


def test_text_compiles_where_there_is_no_temporary_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    transcoder = transcoder_of('syntax = "proto3"; message Row { int32 n = 1; }')
    assert read(transcoder, b"\0\x08\5") == [{"n": 5}]
