import json
from urllib.parse import urlsplit

import pytest
from pydantic import ValidationError

from sketchd.records.settings import StreamSettings
from tests.support.records import COMPOSITE, decode, field, texts

LONG = "x" * 70


def derive(values, **steps):
    # The padding makes the vector loops run, and its absence the ones for a buffer's last bytes.
    results = [
        field(
            "out",
            [{"a": value} | padding for value in values],
            fields={"out": {"from": "a", **steps}},
        )
        for padding in ({"padding": "/?#@" * 20}, {})
    ]
    assert results[0] == results[1]
    return results[0]


@pytest.mark.parametrize(
    ("transform", "value", "expected"),
    [
        ("url_path", "https://a.org/p/1?x=/y#z", "/p/1"),
        ("url_path", "https://a.org?x=/y", "/"),
        ("url_path", "android-app://a.org", "/"),
        ("url_path", "/go?to=http://a.org/b", "/go"),
        ("url_path", "//favicon.ico", "//favicon.ico"),
        ("url_path", f"http://{LONG}/{LONG}#top", f"/{LONG}"),
        ("url_path", "", None),
        ("url_host", "https://ann:p@ss@Shop.Example:8443/a@b", "shop.example"),
        ("url_host", "http://[::1]:80/", "::1"),
        ("url_host", "/path", None),
        ("url_query", "/a?b=1&c#d", "b=1&c"),
        ("url_query", "/a#b?c", None),
        ("email_domain", "ann@Example.org", "Example.org"),
        ("email_domain", '"a@b" <ann@example.org> ', "example.org"),
        ("email_domain", f"{LONG}@a@{LONG}", LONG),
        ("email_domain", "ann", None),
        ("email_domain", "ann@", None),
        (["email_domain", "lower"], "ann@BÜCHER.de", "bücher.de"),
        ("lower", f"@AZ[{LONG}`az{{Q", f"@az[{LONG}`az{{q"),
        ("lower", f"{LONG}É", f"{LONG}é"),
        ("upper", "straße", "STRASSE"),
        ("trim", " \ta b\r\n", "a b"),
        ("length", "né😀", "3"),
        ("length", "", "0"),
        ("ip_network", "192.0.2.77", "192.0.2.0/24"),
        ("ip_network", "::ffff:192.0.2.77", "192.0.2.0/24"),
        ("ip_network", "2001:db8:1:2::9", "2001:db8:1::/48"),
        ("ip_network", "localhost", None),
    ],
)
def test_transforms_change_text_and_leave_the_rest(transform, value, expected):
    assert derive([None, {}, value], transform=transform) == [None, COMPOSITE, expected]


def test_url_parts_agree_with_the_standard_library_on_real_clicks(sample_data):
    lines = (sample_data / "usagov-clicks.jsonl").read_bytes().splitlines()
    lines = [line for line in lines if b'"u"' in line]
    fields = {name: {"from": "u", "transform": f"url_{name}"} for name in ("path", "host", "query")}
    records = decode(lines, fields, fields=fields)
    urls = [urlsplit(json.loads(line)["u"]) for line in lines]
    assert len(urls) == 3440
    assert texts(records.column("path")) == [url.path or "/" for url in urls]
    assert texts(records.column("host")) == [url.hostname for url in urls]
    assert texts(records.column("query")) == [url.query or None for url in urls]


def test_a_regex_gives_its_first_group_or_its_match():
    values = ["/p/12", "/about", "/p/12", "/é/p/7/p/8", None]
    assert derive(values, regex=r"/p/(\d+)") == ["12", None, "12", "7", None]
    assert derive(values, regex=r"^/.") == ["/p", "/a", "/p", "/é", None]
    assert derive(["b"], regex=r"(a)?b") == [None]


def test_a_regex_that_splits_a_character_still_gives_utf8():
    assert derive(["é"], regex=r"\C") == ["\\xc3"]


def test_a_query_parameter_is_decoded():
    values = ["/?qq=1&q=red+caf%C3%A9&q=2", "/?q", "/?q=%ff", "/?a=q", "/#?q=1"]
    assert derive(values, url_param="q") == ["red café", "", "\\xff", None, None]


def test_a_default_fills_what_is_missing():
    assert derive(["a@b", "a", None], transform="email_domain", default=0) == ["b", "0", "0"]


def test_derived_fields_chain_hide_their_source_and_follow_lists():
    fields = {
        "to": {"from": "domains", "transform": "upper"},
        "domains": {"from": "cc[*]", "transform": "email_domain"},
        "name": {"from": "name", "transform": "lower"},
    }
    records = decode([{"cc": ["a@b", "c"], "name": "Ann"}, {}], ["to", "name"], fields=fields)
    assert texts(records.column("to")) == [["B", None], [None]]
    assert texts(records.column("name")) == ["ann", None]


@pytest.mark.parametrize(
    ("stream", "message"),
    [
        ({"fields": {"a": {"from": "b"}, "b": {"from": "a"}}}, "derived from itself"),
        ({"fields": {"a[0]": {"from": "b"}}}, "plain name"),
        ({"fields": {"a": {"from": "b", "regex": "(?=x)"}}}, "no lookaround"),
        ({"fields": {"a": {"from": "$op"}}}, "envelope: debezium"),
        ({"fields": {"t": {"from": "ts[*]"}}, "time": "t"}, "one time"),
        ({"time": {"field": "t", "timezone": "Paris"}}, "not a time zone"),
        ({"time": {"field": "t", "timezone": "../x"}}, "not a time zone"),
        ({"time": {"field": "t", "format": "%Y %Q"}}, "%Q is not a time directive"),
        ({"time": {"field": "t", "format": "yyyy-MM-dd"}}, "must read a date"),
        ({"time": {"field": "t", "format": "%F", "unit": "s"}}, "remove one"),
        ({"format": "combined_log", "time": "times"}, "no field times: did you mean time"),
        ({"topics": "a b"}, "not a topic name"),
        ({"topics": ["a", "a"]}, "twice"),
    ],
)
def test_a_bad_stream_is_refused_with_the_reason(stream, message):
    with pytest.raises(ValidationError, match=message):
        StreamSettings.model_validate(stream)


def test_a_streams_identity_has_only_what_decides_the_values():
    fields = {"a": {"from": "b", "transform": "lower"}, "b": {"from": "c"}, "d": {"from": "e"}}
    settings = StreamSettings.model_validate({"topics": "x", "time": "ts", "fields": fields})
    assert settings.identity(["a", "z"]) == {
        "time": {"field": "ts"},
        "fields": {"a": {"from": "b", "transform": ["lower"]}, "b": {"from": "c"}},
    }
    assert StreamSettings().identity(["a"]) == {}
