"""Targets that read records."""

import asyncio
import io
import json
import math
import re
from contextlib import suppress
from datetime import date
from decimal import Decimal

import fastavro
from pydantic import TypeAdapter, ValidationError

from sketchd.records import _text
from sketchd.records.decoder import Decoder
from sketchd.records.documents import holds_json, inside, parse_json
from sketchd.records.formats.avro import AvroTranscoder
from sketchd.records.formats.schemas import Schema
from sketchd.records.paths import FieldPath
from sketchd.records.rejections import Rejected
from sketchd.records.settings import StreamSettings
from sketchd.records.transforms.catalogue import BY_NAME
from sketchd.records.where import Where
from tests.fuzz.parsers import DOCUMENTS, JSON_WORDS
from tests.fuzz.target import SEPARATOR, Target, batch_from, batch_with, in_bulk, items_with, pieces
from tests.sketchd.records.formats.test_avro import EVERYTHING
from tests.support.json_reference import assert_scans_as_the_library_decodes
from tests.support.records import COMPOSITE, NOW, batch_of, reasons, texts
from tests.support.registry import Registry
from tests.support.serializers import serialize, shop_events

ACCESS_LINE = (
    b'192.0.2.1 - ann [17/May/2015:10:05:03 +0000] "GET /a?b HTTP/1.1" 200 7 "-" "A \\"b\\""'
)
TEXT_FORMATS = {
    "logfmt": ({"format": "logfmt"}, ["a", "b.c"], b'a=1 b.c="x \\"y\\" \\u00e9" flag'),
    "csv": ({"format": "csv", "csv": {"columns": ["a", "b"]}}, ["a", "b"], b'1,"x,""y"""'),
    "combined_log": ({"format": "combined_log"}, ["path", "time", "bytes", "agent"], ACCESS_LINE),
    "text": ({"format": "text"}, ["line"], "né\r\n".encode()),
}


def decoder_of(paths, **stream):
    return Decoder("fuzz", StreamSettings.model_validate(stream), paths)


def examine(decoder, paths, batch):
    """Every column must be sound UTF-8 with a value for each row, and every rejection explained."""
    records = decoder.decode(batch, NOW)
    for column in [*map(records.column, paths), records.key(paths)]:
        assert len(texts(column)) == len(records)
    for row, reason in enumerate(reasons(records)):
        assert reason is None or records.cause(row)
    return records


def decoding(paths, seeds, **stream):
    decoder = decoder_of(paths, **stream)
    return Target(lambda data: examine(decoder, paths, batch_from(data)), seeds)


def items_from(data):
    return items_with(pieces(data))


def numbers():
    decimal = re.compile(rb"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*")

    def run(data):
        for text, number in zip(pieces(data), _text.numbers(items_from(data)), strict=True):
            expected = float(text) if decimal.fullmatch(text) else math.inf
            assert number == expected if math.isfinite(expected) else math.isnan(number)

    return Target(run, [b"-12.5e-3", b"9007199254740993", b"0." + b"3" * 800])


def paths():
    adapter = TypeAdapter(FieldPath)

    def run(data):
        with suppress(ValidationError):
            valid = [adapter.validate_python(piece) for piece in pieces(data)[:3]]
            assert_scans_as_the_library_decodes(DOCUMENTS, valid)
            examine(decoder_of(valid, envelope="debezium"), valid, batch_of(DOCUMENTS, DOCUMENTS))

    return Target(run, [b"a.b.c\x1eb[1].a", b'a[*].b[*]\x1e["a.b"]', b"$key.c[*]\x1e$headers.x"])


def derived():
    fields = {name: {"from": "line", "transform": name} for name in BY_NAME}
    fields["parameter"] = {"from": "line", "url_param": "q", "default": "none"}
    fields["replaced"] = {"from": "line", "replace": {"pattern": r"(\d)|\C??", "with": r"\1-"}}
    fields["filled"] = {"template": "{line}: {parameter}", "split": ":", "take": "last"}
    fields["pattern"] = {"from": "line", "regex": r"/(\w\C?)"}
    decoder, needle = decoder_of([*fields, "line"], format="text", fields=fields), "example.org"
    tests = {"eq": str.__eq__, "prefix": str.startswith, "suffix": str.endswith}
    wheres = {name: Where.model_validate({"line": {name: needle}}) for name in tests}

    def run(data):
        records = examine(decoder, [*fields], batch_from(data))
        lines = texts(records.column("line"))
        assert texts(records.column("lower")) == [line and line.lower() for line in lines]
        for name, test in tests.items():
            expected = [test(line or "", needle) for line in lines]
            assert records.matches(wheres[name], {}).tolist() == expected

    url = b"https://ann@[::1]:80/p/%s?a&q=caf%%C3%%A9#top" % (b"X" * 40)
    return Target(
        run, [url, "Ann <a@Bücher.de>".encode(), b"example.org\x1e2001:db8::1\x1e10.0.0.1"]
    )


def keys_and_headers():
    paths = ["$key", "$key.a.b", "$headers.id"]
    decoder = decoder_of(paths)

    def run(data):
        keys = pieces(data)
        records = examine(decoder, paths, batch_of([{}] * len(keys), keys, keys))
        expected = [key.decode(errors="backslashreplace") for key in keys]
        assert texts(records.column("$key")) == expected

    return Target(run, [b"\x04\x02k\x01\x04id\x06\xffab", *DOCUMENTS])


def envelopes():
    change = b'{"op":"d","before":{"t":1431857103,"a":[1,"\\n"]},"after":{"t":"2015-05-17 10:05"}}'
    seeds = [change + SEPARATOR + b'{"schema":{},"payload":%s}' % change.replace(b'"d"', b'"u"')]
    time = {"field": "t", "timezone": "Europe/Paris"}
    return decoding(["a[*]", "$before.t", "$op"], seeds, envelope="debezium", time=time)


def events():
    """The events must be those that a walk over the library's objects finds."""
    paths = ["c[*]", "d", "$root.a[*].k", "$root.a[k=x].k"]
    decoder = decoder_of(paths, each="a[*].b[*]")

    def inner(value):
        return inside(value, 64) if holds_json(value) else value

    def field(value, name):
        return value.get(name) if isinstance(value := inner(value), dict) else None

    def elements(value):
        return value if isinstance(value := inner(value), list) else []

    def expected_of(value):
        with suppress(Rejected):
            record, mended = parse_json(value, 64)
            if mended or b"\\\\" in value:  # damage in a field that is read costs the record
                return None
            outer = elements(field(record, "a"))
            chosen = "x" if any(field(each, "k") == "x" for each in outer) else None
            pairs = [(a, b) for a in outer for b in elements(field(a, "b")) if b is not None]
            return [(_text_of(field(b, "d")), _text_of(field(a, "k")), chosen) for a, b in pairs]
        return []

    def run(values):
        records = decoder.decode(batch_with(values), NOW)
        lists, *columns = (texts(records.column(path)) for path in paths)
        assert len(lists) == len(records)
        found = [[] for _ in values]
        rows = zip(records.batch.offsets.tolist(), reasons(records), *columns, strict=True)
        for offset, reason, *event in rows:
            found[offset] += [] if reason else [tuple(event)]
        for value, own in zip(values, found, strict=True):
            assert expected_of(value) in (None, own), value

    seeds = [
        b'{"a":[{"k":"x","b":[{"c":[1,2],"d":1},"{\\"c\\":[3],\\"d\\":2}"]},{"b":[]}]}',
        b'{"a":[{"b":[{"d":"e"},7,null],"k":1.50},{"k":"x","b":"[{}]"},[]]}',
    ]
    return in_bulk(run, seeds, [*JSON_WORDS, b'{"b":[{}]},', b'"d":[],', b"{},"])


def _text_of(value):
    if isinstance(value, dict | list):
        return COMPOSITE
    return value if value is None or isinstance(value, str) else json.dumps(value)


def regex_format():
    """A line must be read as Python's own engine reads it."""
    pattern = r"(?P<a>\w+) (?P<b>[^,]*?)(?:,(?P<c>\d{1,3}|é+))?(?:;|$)"
    reference = re.compile(pattern, re.ASCII)
    paths = [*reference.groupindex]
    decoder = decoder_of(paths, format={"regex": pattern})

    def run(values):
        records = examine(decoder, paths, batch_with(values))
        columns = [texts(records.column(path)) for path in paths]
        for value, reason, *found in zip(values, reasons(records), *columns, strict=True):
            line = value.decode(errors="replace")
            if line and line.isprintable() and "\ufffd" not in line:
                expected = reference.search(line)
                assert (None if reason else tuple(found)) == (expected and expected.groups()), line

    seeds = ["ab é,12;".encode(), "-x_1 y z,éé".encode(), b"a b\n  c d\r\n"]
    return in_bulk(run, seeds, [b" ", b",", b";", b"1", b"\n", b"\xc3", "é".encode()])


def text_format(name):
    stream, paths, seed = TEXT_FORMATS[name]
    return decoding(paths, [seed, seed + SEPARATOR + seed], **stream)


def avro():
    transcoder = AvroTranscoder(
        Schema("AVRO", json.dumps(EVERYTHING), {}), {"text", "children"}, 20
    )

    def run(data):
        items = items_from(data)
        for payload, text, reason in zip(items, *transcoder.to_json(items, items), strict=True):
            if not reason:
                json.loads(text.decode(errors="replace"))
            with suppress(Rejected):
                json.loads(transcoder.whole(payload, b"").decode(errors="replace"))

    leaf = {"flag": True, "count": -5, "single": 0.1, "double": 1e300, "text": "é\n", "blob": b"ab"}
    leaf |= {"day": date(2024, 2, 29), "price": Decimal("1.5"), "total": Decimal(-7), "kind": "A"}
    leaf |= {"kinds": {"k": "B"}, "children": []}
    fastavro.schemaless_writer(seed := io.BytesIO(), EVERYTHING, leaf | {"children": [leaf]})
    return Target(run, [seed.getvalue()])


def schema_framing():
    """Schemas of all three kinds are fetched once; any other id is then unknown."""
    paths, seeds = ["user.id", "url", "amount", "tags[*]"], []
    with Registry() as registry:
        for kind in ("avro", "protobuf", "json"):
            seeds += [each["value"] for each in serialize(kind, registry.url, shop_events(2, NOW))]
        decoder = decoder_of(paths, format="json", schema_registry=registry.url)

        async def learn():
            await decoder.prepare(batch_of(seeds))
            await decoder.close()

        asyncio.run(learn())
    assert not any(reasons(decoder.decode(batch_of(seeds), NOW)))
    in_header = b"\x02\x22__value_schema_id\x0a" + seeds[0][:5]
    return Target(lambda data: examine(decoder, paths, batch_from(data)), [*seeds, in_header])
