import pytest
from pydantic import TypeAdapter, ValidationError
from structlog.testing import capture_logs

from sketchd.records.decoder import Decoder
from sketchd.records.paths import FieldPath, child, parse
from sketchd.records.settings import StreamSettings
from tests.support.records import COMPOSITE, NOW, batch_of, decode, field, reasons, texts


def test_a_value_is_identified_by_its_text():
    written = [b"42", b"42.0", b'"42"', b"4.2e1", b"4200E-2", b'"\\u00342"']
    column = decode([b'{"id":%s}' % each for each in written], ["id"]).column("id")
    assert texts(column) == ["42"] * 6
    assert len(set(column.items.hashes.tolist())) == 1


@pytest.mark.parametrize(
    ("written", "text"),
    [
        ("9007199254740993123", "9007199254740993123"),
        ("9007199254740993123.000", "9007199254740993123"),
        ("-0", "0"),
        ("-0.0e5", "0"),
        ("100", "100"),
        ("1.50", "1.5"),
        ("-1.0E-4", "-0.0001"),
        ("0.00125e+2", "0.125"),
        ("1e999999", "1e999999"),
        ("true", "true"),
        ('"42.0"', "42.0"),
        ('""', ""),
        ("null", None),
        ("[1]", COMPOSITE),
        ("{}", COMPOSITE),
    ],
)
def test_values_have_a_canonical_text(written, text):
    assert field("a", [b'{"a":%s}' % written.encode()]) == [text]


@pytest.mark.parametrize(
    ("path", "record", "expected"),
    [
        ("user.id", {"user": {"id": 7}}, "7"),
        ("user.id", {"user.id": 7}, "7"),
        ("user.id", {"user.id": 7, "user": {"id": 8}}, "8"),
        ("user.id", {"user.id": 7, "user": {"id": None}}, "7"),
        ("user.id", {"user": "ann"}, None),
        ("a.b.c.d", {"a.b": {"c.d": 1}}, "1"),
        ("a.b.c.d.e.f.g.h.i", {"a": {"b.c.d.e.f.g.h": {"i": 1}}}, "1"),
        ('hosts["example.org"].hits', {"hosts": {"example.org": {"hits": 3}}}, "3"),
        ("hosts['example.org']", {"hosts": {"example": {"org": 3}}}, None),
        ('["$key"]', {"$key": 1}, "1"),
        ("User Agent", {"User Agent": "é"}, "é"),
        ("ll[1]", {"ll": [1.5, 2.5]}, "2.5"),
        ("ll[2]", {"ll": [1.5, 2.5]}, None),
        ("ll[0]", {"ll": {"0": 1}}, None),
        ("[0].a", [{"a": 1}], "1"),
        ("tags[*]", {"tags": ["a", None, 1, []]}, ["a", None, "1", COMPOSITE]),
        ("tags[*]", {"tags": []}, [None]),
        ("tags[*]", {"tags": {"a": 1}}, [None]),
        ("a[*].b[*]", {"a": [{"b": [1, 2]}, {}, {"b": [3]}]}, ["1", "2", None, "3"]),
        ("a.b[*].c.d", {"a.b": [{"c.d": 1}, {"c": {"d": 2}}]}, ["1", "2"]),
    ],
)
def test_paths_find_their_values(path, record, expected):
    assert field(path, [record]) == [expected]


def test_the_last_of_two_equal_keys_replaces_all_of_the_first():
    assert field("a.b", [b'{"a":{"b":1},"a":{"c":2}}', b'{"a":0,"a":{"b":1,"b":2}}']) == [None, "2"]


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("", "not a field path"),
        ("a..b", "at character 2"),
        (".a", "at character 1"),
        ("a[x]", "not a field path"),
        ('a["\\ud800"]', "not a valid key"),
        ("a ", "ends with a space"),
        ("$keys", r"did you mean \$key"),
        ("$headers", "needs the header's name"),
        ("$topic.name", "no fields inside"),
        ("a" + ".a" * 30, "at most 24 steps"),
    ],
)
def test_a_bad_path_is_refused_with_the_fix(path, message):
    with pytest.raises(ValidationError, match=message):
        TypeAdapter(FieldPath).validate_python(path)


@pytest.mark.parametrize("key", ["a", "a.b", "$key", "", 'say "x"', "a\nb", "[0]", "é", " a "])
def test_any_key_has_a_path(key):
    path = TypeAdapter(FieldPath).validate_python(child("", key))
    assert [step.to for step in parse(path)] == [key]


def test_kafkas_own_fields_are_columns():
    def header(name, value):
        size = b"\x01" if value is None else bytes([2 * len(value)])
        return bytes([2 * len(name)]) + name + size + (value or b"")

    headers = [
        b"\x06" + header(b"x.id", b"old") + header(b"\xff", b"") + header(b"x.id", b"new"),
        b"\x02" + header(b"x.id", None),
        b"\x02" + header(b"x.id", b"cut short")[:-2],
    ]
    batch = batch_of([{}] * 3, keys=[b'{"id":5}', b"\x00\xffk\xc3\xa9", None], headers=headers)
    assert field("$key", batch) == ['{"id":5}', "\0\\xffké", None]
    assert field("$key.id", batch) == ["5", None, None]
    assert field("$headers.x.id", batch) == ["new", None, None]
    assert field("$topic", batch) == ["shop"] * 3
    assert field("$partition", batch) == ["3"] * 3
    assert field("$offset", batch) == ["100", "101", "102"]
    assert field("$timestamp", batch) == [str(NOW)] * 3


def test_compound_keys_differ_whenever_a_part_does():
    pairs = [("a|b", "c"), ("a", "b|c"), ("a\\", "b"), ("", ""), ("a", None), ("a", []), (None, [])]
    records = decode([{"x": x, "y": y} for x, y in pairs], ["x", "y"])
    expected = ["a\\|b|c", "a|b\\|c", "a\\\\|b", "|", None, COMPOSITE, None]
    assert texts(records.key(["x", "y"])) == expected


def test_a_compound_key_pairs_lists_and_repeats_single_values():
    values = [
        {"u": 1, "a": [1, 2], "b": [3, 4]},
        {"u": 2, "a": [1, 2], "b": [3]},
        {"u": 3, "a": [5], "b": [6]},
    ]
    paths = ["u", "a[*]", "b[*]"]
    assert texts(decode(values, paths).key(paths)) == [["1|1|3", "1|2|4"], [None, None], ["3|5|6"]]


BAD_RECORDS = [
    (b'{"a":1', "malformed", "truncated"),
    (b"", "malformed", "truncated"),
    (b'{"a":1} x', "malformed", "trailing"),
    (b'{"a":None}', "malformed", "invalid character"),
    (b'{"a":"\xff"}', "malformed", "UTF-8"),
    (b'{"a":"\\udc00"}', "malformed", "UTF-8"),
    (b'{"a":"\\ud800 alone"}', "malformed", "UTF-8"),
    (b'{"a":1,"b":%s}' % (b"1" * 5000), "malformed", "out of range"),
    (b"42", "malformed", "not an object"),
    (None, "tombstone", "no value"),
    (b'{"a":1,"b":%s}' % (b"[" * 100 + b"]" * 100), "too_deep", "max_depth (100)"),
    (b"[" * 1_000_000, "too_deep", "max_depth (100)"),
    (b'{"a":"%s"}' % (b"x" * 2**22), "too_large", "max_record_bytes (4194304)"),
]


def test_bad_records_are_rejected_with_a_cause_and_leave_their_neighbours_alone():
    good = b'{"a":"ok","b":%s,"c":%s}' % (b"[" * 99 + b"]" * 99, b"1" * 700)
    records = decode(
        [each for value, _, _ in BAD_RECORDS for each in (value, good)], ["a", "$topic"]
    )
    assert reasons(records) == [each for _, reason, _ in BAD_RECORDS for each in (reason, None)]
    assert texts(records.column("a")) == [None, "ok"] * len(BAD_RECORDS)
    assert texts(records.column("$topic")) == [None, "shop"] * len(BAD_RECORDS)
    for index, (_, _, cause) in enumerate(BAD_RECORDS):
        assert cause in records.cause(2 * index)


def test_an_empty_batch_has_empty_columns():
    paths = ["a", "b[*]", "$key", "$key.id", "$partition", "c"]
    derived = {"c": {"from": "b[*]", "regex": "x", "transform": "lower", "default": "-"}}
    records = decode([], paths, time="t", fields=derived, envelope="debezium")
    assert len(records) == len(records.times) == 0
    assert texts(records.key(paths)) == []


async def warnings_after(batches, paths, close=False, **stream):
    decoder = Decoder("shop", StreamSettings.model_validate(stream), paths)
    with capture_logs() as logs:
        for values, now in batches:
            decoder.decode(batch_of(values), now)
        if close:
            await decoder.close()
    return [(entry["field"], entry.get("did_you_mean")) for entry in logs]


async def test_a_field_that_no_record_has_draws_one_warning_with_the_nearest_real_one():
    batches = [([{"user_id": 1, "geo": {"city": "x"}, "note": None}] * 600, NOW)] * 4
    paths = ["user_id", "userId", "city", "note", "zzz"]
    assert await warnings_after(batches, paths) == [
        ("city", "geo.city"),
        ("note", None),
        ("userId", "user_id"),
        ("zzz", None),
    ]


async def test_a_rare_field_draws_no_warning():
    batches = [([{"a": 1}] * 900, NOW), ([{"a": 1}] * 900 + [{"rare": 1}], NOW)]
    assert await warnings_after(batches, ["rare"], close=True) == []


async def test_a_slow_or_short_stream_is_warned_about_too():
    first, later = ([{"stamp": 1}], NOW), ([{"stamp": 1}], NOW + 60_000)
    assert await warnings_after([first], [], time="stamps") == []
    assert await warnings_after([first, later], [], time="stamps") == [("stamps", "stamp")]
    assert await warnings_after([first], [], close=True, time="stamps") == [("stamps", "stamp")]
