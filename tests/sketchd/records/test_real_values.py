"""Selections, JSON in strings, damage, decimals, times, and the steps of derived fields."""

import base64
import fnmatch
import ipaddress
import json
import random
from datetime import datetime
from decimal import Decimal

import pytest
from pydantic import ValidationError

from sketchd.records.where import Where
from tests.support.json_reference import assert_scans_as_the_library_decodes
from tests.support.records import batch_of, decode, field, reasons, texts

NOON = int(datetime.fromisoformat("2024-07-01T12:00:00Z").timestamp() * 1000)


def derived(values, **steps):
    return field("out", [{"x": each} for each in values], fields={"out": {"from": "x", **steps}})


def passes(condition, values):
    where = Where.model_validate({"x": condition})
    return decode([{"x": each} for each in values], ["x"]).matches(where, {}).tolist()


def test_a_selection_takes_the_first_element_whose_key_has_the_value():
    records = [
        {
            "a": [
                {"k": "x", "v": 1},
                {"k": "a.b]", "v": 2},
                {"k": 7, "v": [3, 4]},
                {"k": "x", "v": 5},
            ]
        },
        {"a": 1},
    ]
    assert field("a[k=x].v", records) == ["1", None]
    assert field('a[k="a.b]"].v', records) == ["2", None]
    assert field("a[k=7].v[*]", records) == [["3", "4"], [None]]


def test_a_path_goes_on_into_a_string_unless_a_flat_key_has_a_value():
    inner = json.dumps({"b": json.dumps({"c": "é\n"})})
    records = [{"a": inner}, {"a": inner, "a.b.c": 1}, {"a": "{broken"}, {"a": {"b": {"c": 2}}}]
    assert field("a.b.c", records) == ["é\n", "1", None, "2"]
    assert field("a", records)[0] == inner
    csv = {"format": "csv", "csv": {"columns": ["n", "body"]}}
    assert field("body.user", [b'1,"{""user"": ""ann""}"', b"2,none"], **csv) == ["ann", None]
    change = {"op": "c", "after": '{"n": {"$numberLong": "5"}}'}
    wrapped = {"schema": {"type": "string"}, "payload": json.dumps(change)}
    assert field("n.$numberLong", [change, wrapped], envelope="debezium") == ["5", "5"]


def test_random_documents_with_strings_of_json_and_damage_scan_as_the_library_decodes():
    generator = random.Random(2)

    def value(depth):
        kind = generator.randrange(7 if depth else 3)
        if kind < 3:
            return generator.choice([None, 1, 1.5, "1", "", "[", 'é\\",]', float("nan"), "\ud800"])
        if kind == 3:
            return [value(depth - 1) for _ in range(generator.randrange(4))]
        return json.dumps(value(depth - 1)) if kind == 4 else record(depth - 1)

    def record(depth):
        return {key: value(depth) for key in generator.sample(["a", "b", "a.b"], 2)}

    values = [json.dumps(record(4)).encode() for _ in range(600)]
    for paths in (
        ["a.b", "b.a.b"],
        ["a[*].b[*]", "a[*]", "b[?]"],
        ["a[a=1].b", "b[*][b=1].a[*]", "a[0].b"],
    ):
        assert assert_scans_as_the_library_decodes(values, paths) > 300


@pytest.mark.parametrize(
    "damage", [b"NaN", b"-Infinity", b"inf", b'"caf\xe9"', b'"\\ud800"', b'"a\tb"', b'"\\x22"']
)
def test_damage_costs_a_json_record_only_in_a_field_that_is_read(damage):
    record = b'{"bad": %s, "n": 1}' % damage
    assert field("n", [b'{"n": 0}', record, b"{"]) == ["0", "1", None]
    records = decode([record], ["bad"])
    if damage.startswith(b'"'):
        assert reasons(records) == ["malformed"] and "not UTF-8" in records.cause(0)
    else:
        assert texts(records.column("bad")) == [damage.decode()]


def test_a_comma_after_the_last_member_is_passed_over_but_a_missing_member_is_not():
    whole = [b'{"n": [",]", 1 , ],}', b'{"n": [2],\n}']
    assert field("n[*]", whole) == [[",]", "1"], ["2"]]
    broken = [b'{"n": [,]}', b'{"n": [1,,]}', b'{"n":,}', b'{"n": 1,', b"{,}"]
    assert reasons(decode(broken, ["n"])) == ["malformed"] * len(broken)


@pytest.mark.parametrize(
    ("stream", "line"),
    [
        ({"format": "logfmt"}, b"user=ann agent=caf\xe9"),
        ({"format": "csv", "csv": {"columns": ["user", "agent"]}}, b"ann,caf\xe9,added"),
        ({"format": "combined_log"}, b'::1 - ann [t] "GET /" 200 1 "-" "caf\xe9"'),
        ({"format": {"regex": "(?P<agent>.*) by (?P<user>.*)"}}, b"caf\xe9 by ann"),
    ],
)
def test_damage_costs_a_line_only_in_a_field_that_is_read(stream, line):
    assert field("user", [line], **stream) == ["ann"]
    records = decode([line], ["agent"], **stream)
    assert reasons(records) == ["malformed"] and "not UTF-8" in records.cause(0)


def test_a_missing_value_is_a_tombstone_unless_only_keys_and_headers_are_read():
    batch = batch_of([None, b"\xff"], [b"k", b"j"])
    assert field("$key", batch) == ["k", "j"]
    for paths in (["$key", "a"], ["$partition"], []):
        assert reasons(decode(batch, paths)) == ["tombstone", "malformed"]


def test_connects_decimals_are_decoded_by_their_schema():
    def record(value, scale="2", name="org.apache.kafka.connect.data.Decimal"):
        described = {"field": "n", "name": name, "parameters": {"scale": scale}}
        return {"schema": {"fields": [{"field": "other"}, described]}, "payload": {"n": value}}

    negative = base64.b64encode((-123456789012345678901).to_bytes(9, signed=True)).decode()
    records = [
        record("B88="),
        record(negative, "3"),
        record(1234),
        record("1234", "0"),
        record("B88=", name="x"),
        record(None),
    ]
    expected = ["19.99", "-123456789012345678.901", "1234", "-2658824", "B88=", None]
    assert field("n", records, envelope="connect") == expected
    change = {"op": "c", "after": {"n": {"scale": 1, "value": "B88="}}}
    assert field("n", [change], envelope="debezium") == ["199.9"]


@pytest.mark.parametrize(
    ("text", "settings", "millis"),
    [
        ("2024-07-01 17:30:00.5 +0530 IST m=+0.01", {}, 500),
        ("2024-07-01 09:00:00 -0300 -03", {}, 0),
        ("2024-07-01 14:00:00 CEST", {}, 0),
        ("2024/07/01 12:00:00.25", {}, 250),
        ("1 Jul 2024 12:00:00", {}, 0),
        ("Mon, 01 Jul 2024 12:00:00 GMT", {}, 0),
        ("2024-07-01 07:00:00 CDT", {"timezone": "America/Chicago"}, 0),
        ("2024-07-01 20:00:00 CST", {"timezone": "Asia/Shanghai"}, 0),
        ("2024-07-01 06:00:00 CST", {"timezone": "America/Chicago"}, 0),
        ("2024-07-01 21:00:00 JST", {"timezone": "Europe/Paris"}, 0),
        (
            "Mon Jul  1 17:30:00 IST 2024",
            {"format": "%a %b %e %T %Z %Y", "timezone": "Asia/Kolkata"},
            0,
        ),
        ("Jul 01 2024 14:00:00 GMT+0200", {"format": "%b %d %Y %T %z"}, 0),
        ("01/07/2024 12:00:00,243", {"format": "%d/%m/%Y %H:%M:%S.%f"}, 243),
        ("01/07/2024 12:00:00,243", {"format": "%d/%m/%Y %T"}, 243),
        ("01/07/2024 12:00:00", {"format": "%d/%m/%Y %T,%f"}, 0),
    ],
)
def test_times_are_read_as_programs_print_them(text, settings, millis):
    records = decode([{"t": text}], time={"field": "t", **settings})
    assert (reasons(records), records.times.tolist()) == ([None], [NOON + millis])


def test_an_abbreviation_tells_the_two_passes_of_a_repeated_hour_apart():
    values = [{"t": f"2024-10-27 02:30:00 {name}"} for name in ("CEST", "CET")]
    first, second = decode(values, time={"field": "t", "timezone": "Europe/Paris"}).times.tolist()
    assert second - first == 3_600_000


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("2024-07-01 12:00:00 IST", "ambiguous zone"),
        ("2024-07-01 12:00:00 CST", "ambiguous zone"),
        ("2024-07-01 12:00:00 XYZ", "ambiguous zone"),
        ("04/03/2024 09:50:00", "the day or the month"),
        (45355.41, "serial date"),
        (20240304, "%Y%m%d"),
    ],
)
def test_a_time_that_could_mean_several_things_is_refused(value, cause):
    records = decode([{"t": value}], time="t")
    assert reasons(records) == ["invalid_time"] and cause in records.cause(0)


STEPS = [
    (
        {"transform": "route"},
        {
            "/orders/123/items/9f3c2a7be1?x=1": "/orders/:id/items/:id",
            "/v2/users/cus_N7frFe3fNV2Hib/": "/v2/users/:id/",
            "/img/42.png": "/img/:id.png",
            "/orders/ORD-2024001": "/orders/:id",
            "http://10.0.0.1/7": "http://10.0.0.1/:id",
            **{each: each for each in ("/", "/top-10-posts", "/v1.2/oauth2/facade", "/é")},
        },
    ),
    (
        {"transform": "duration"},
        {
            "850µs": "0.00085",
            "1m3s": "63",
            "-1.5h": "-5400",
            "12 ms": "0.012",
            "0": "0",
            "PT1M3.5S": "63.5",
            "P1DT1H": "90000",
            "01:02:03.5": "3723.5",
            "2 seconds": "2",
            **dict.fromkeys(["12", "1m3", "P1M", "1:30", "fast", "ms", ""]),
        },
    ),
    (
        {"transform": "registered_domain"},
        {
            "a.b.Example.co.uk.": "example.co.uk",
            "x.org:80": "x.org",
            "co.uk": None,
            "10.0.0.1": "10.0.0.1",
            "::1": "::1",
        },
    ),
    ({"split": ",", "take": "first"}, {"a, b": "a", " a ": "a", ", b": None}),
    ({"split": "->", "take": "last"}, {"a->b -> c": "c", "a": "a", "a->": None}),
    (
        {"split": ",", "take": "sum"},
        {"0.1, 0.2": "0.3", "-, 2 : 1e1": "12", "-": None, "1, x": None},
    ),
    ({"replace": {"pattern": r"/v\d+/", "with": "/"}}, {"/v1/a/v22/b": "/a/b", "/a": "/a"}),
    ({"replace": {"pattern": r"^(\w)(x)?", "with": r"\2\1\\"}}, {"abc": "a\\bc"}),
    ({"replace": {"pattern": "x*", "with": "-"}}, {"éxb": "-é-b-", "ax": "-a-"}),
    ({"replace": {"pattern": ".", "with": "y" * 100}}, {"x" * 100: None}),
]


@pytest.mark.parametrize(("steps", "results"), STEPS, ids=lambda each: str(each)[:40])
def test_a_step_gives_its_results(steps, results):
    assert derived([*results, None], **steps) == [*results.values(), None]


def test_fields_are_combined_by_fallback_template_and_product():
    fields = {
        "who": {"from": ["id", "anon"]},
        "name": {"template": "{{{who}}} {l[*].n}"},
        "total": {"product": ["l[*].n", "price", 0.5]},
    }
    records = [
        {"id": 1, "anon": "x", "price": 19.99, "l": [{"n": 6}, {"n": "?"}]},
        {"anon": "y", "l": [{"n": 1}]},
        {},
    ]
    assert field("who", records, fields=fields) == ["1", "y", None]
    assert field("name", records, fields=fields) == [["{1} 6", "{1} ?"], ["{y} 1"], [None]]
    assert field("total", records, fields=fields) == [["59.97", None], [None], [None]]


def test_products_are_exact():
    generator = random.Random(3)
    pairs = [
        [Decimal(generator.randint(-(10**9), 10**9)).scaleb(generator.randint(-9, 4)) for _ in "ab"]
        for _ in range(500)
    ]
    found = field(
        "p", [{"a": str(a), "b": str(b)} for a, b in pairs], fields={"p": {"product": ["a", "b"]}}
    )
    assert [*map(Decimal, found)] == [a * b for a, b in pairs]


def test_globs_match_as_the_standard_library_does():
    generator = random.Random(4)
    values = ["".join(generator.choices("ab/é", k=generator.randrange(6))) for _ in range(200)]
    for _ in range(100):
        pattern = "".join(
            generator.choices([*"ab/é**?", "[ab]", "[!a-c]"], k=generator.randrange(1, 5))
        )
        assert passes({"glob": pattern}, values) == [
            fnmatch.fnmatchcase(each, pattern) for each in values
        ]


def test_cidr_agrees_with_the_standard_library_and_reads_addresses_as_logs_have_them():
    generator = random.Random(5)
    addresses = [ipaddress.ip_address(generator.getrandbits(bits)) for bits in (32, 128) * 200]
    networks = [
        ipaddress.ip_network((each, generator.randint(4, 12)), strict=False)
        for each in addresses[:20]
    ]
    networks = [each for each in networks if int(each.network_address)]
    expected = [any(address in each for each in networks) for address in addresses]
    assert passes({"cidr": [*map(str, networks)]}, [*map(str, addresses)]) == expected
    spelt = [
        "10.0.0.1:80",
        "::ffff:10.0.0.1",
        "[fe80::1]:80",
        "fe80::1%eth0",
        "10.0.0.256",
        "10.0.0",
        None,
    ]
    assert passes({"cidr": ["10.0.0.0/8", "fe80::/10"]}, spelt) == [True] * 4 + [False] * 3


def test_not_passes_what_its_operators_fail():
    values = ["a bot", "ann", None]
    assert passes({"not": {"contains": "bot"}}, values) == [False, True, True]
    assert passes({"not": ["ann"], "exists": True}, values) == [True, False, False]
    assert Where.model_validate({"x": {"not": {"in_filter": "spam"}}}).filters == {"spam"}
    with pytest.raises(ValidationError, match=r"write not: \{contains: \.\.\.\}"):
        Where.model_validate({"x": {"not_contains": "bot"}})
    with pytest.raises(ValidationError, match="is not a network"):
        Where.model_validate({"x": {"cidr": "10.0.0/8"}})
