import csv
import io
import json
import re
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchd.config.loader import ConfigError, parse_as
from sketchd.records.formats import settings as format_settings
from sketchd.records.formats.base import Format
from sketchd.records.formats.catalogue import open_format
from sketchd.records.settings import StreamSettings
from tests.support.records import batch_of, decode, field, reasons, texts

quick = settings(derandomize=True, max_examples=150, deadline=None)
CSV = {"format": "csv", "csv": {"columns": ["a", "b"]}}
LINE = b'1.2.3.4 - ann [17/May/2015:10:05:03 +0000] "GET /a?b=1 HTTP/1.1" 200 512 "/from" "curl"'
ACCESS = {
    "client": "1.2.3.4",
    "user": "ann",
    "time": "17/May/2015:10:05:03 +0000",
    "method": "GET",
    "path": "/a?b=1",
    "protocol": "HTTP/1.1",
    "status": "200",
    "bytes": "512",
    "referrer": "/from",
    "agent": "curl",
}


def fields_of(record, names, **stream):
    records = decode([record], names, **stream)
    assert reasons(records) == [None]
    return {name: texts(records.column(name))[0] for name in names}


@pytest.mark.parametrize(
    ("record", "expected"),
    [
        (b'a=1 b="two words"\r\n', {"a": "1", "b": "two words", "c": None}),
        (b"a= b c=x=y", {"a": "", "b": "true", "c": "x=y"}),
        (b"a=1\ta=2", {"a": "2"}),
        (rb'a="C:\dir \ud800 \\" b=\n', {"a": "C:\\dir \\ud800 \\", "b": "\\n"}),
        (b"http.status=200", {"http.status": "200", '["http.status"]': "200", "http[0]": None}),
    ],
)
def test_logfmt_is_read_as_loggers_write_it(record, expected):
    assert fields_of(record, list(expected), format="logfmt") == expected


@quick
@given(st.text(st.characters(codec="utf-8", exclude_characters="\b\f")), st.booleans())
def test_a_quoted_logfmt_value_is_unescaped_as_json_is(text, only_ascii):
    record = f"a={json.dumps(text, ensure_ascii=only_ascii)} b=1".encode()
    assert fields_of(record, ["a", "b"], format="logfmt") == {"a": text, "b": "1"}


@quick
@given(
    st.lists(st.text(',;"\\\n xé'), min_size=2, max_size=2),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
)
def test_csv_reads_what_the_standard_library_writes(row, delimiter, quoting):
    row = row if quoting == csv.QUOTE_ALL else [value.strip(" ") for value in row]
    csv.writer(line := io.StringIO(), delimiter=delimiter, quoting=quoting).writerow(row)
    layout = {"columns": ["a", "b"], "delimiter": delimiter, "quotes": True}
    found = fields_of(line.getvalue().encode(), ["a", "b"], format="csv", csv=layout)
    assert list(found.values()) == [value or None for value in row]


def test_csv_drops_padding_and_counts_a_header_row_apart():
    records = decode([b"\xef\xbb\xbfA,b", b' 1 , "2" ,,', b"a,x"], ["a", "b"], **CSV)
    assert reasons(records) == ["header", None, None]
    assert texts(records.column("a")) + texts(records.column("b")) == [
        None,
        "1",
        "a",
        None,
        "2",
        "x",
    ]


def test_tabs_delimit_without_quoting():
    layout = {"columns": ["a", "b"], "delimiter": "tab"}
    assert field("b", [b'ham\t"Hi" he said'], format="csv", csv=layout) == ['"Hi" he said']


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        (b"", b"", {}),
        (b' "/from" "curl"', b"", {"referrer": None, "agent": None}),
        (b'"curl"', b'"curl" "10.0.0.1" 0.031\n', {}),
        (b'512 "/from"', b'- "-"', {"bytes": None, "referrer": None}),
        (b'"curl"', rb'"a \"b\" \xe4 \\"', {"agent": 'a "b" \\xe4 \\'}),
        (b"ann", b"Ann Lee", {"user": "Ann Lee"}),
        (b"/a?b=1 HTTP/1.1", b"/a b", {"path": "/a b", "protocol": None}),
        (b"GET /a?b=1 HTTP/1.1", rb"\x16\x03", dict.fromkeys(["method", "path", "protocol"])),
    ],
)
def test_an_access_log_is_read_as_servers_write_it(old, new, changes):
    assert (
        fields_of(LINE.replace(old, new), list(ACCESS), format="combined_log") == ACCESS | changes
    )


def test_the_real_access_log_gives_its_known_figures(sample_data):
    lines = (sample_data / "apache-access.log").read_bytes().splitlines()
    records = decode(lines, ["client", "path", "bytes"], format="combined_log", time="time")
    assert Counter(reasons(records)) == {None: 9999, "malformed": 1}
    assert len(set(texts(records.column("client"))) - {None}) == 1753
    assert texts(records.column("path")).count("/favicon.ico") == 807
    assert texts(records.column("bytes")).count(None) == 669 + 1


def test_text_is_the_line_without_its_end():
    assert field("line", ["é \t\r\n".encode(), b""], format="text") == ["é \t", ""]


def test_a_regex_gives_its_named_groups():
    stream = {"format": {"regex": r"(?P<user>\pL+)( paid (?P<amount>\d*))?$"}}
    lines = ["> zoë paid 5\n".encode(), b"!", b"bob", b"al paid "]
    assert field("user", lines, **stream) == ["zoë", None, "bob", "al"]
    assert field("amount", lines, **stream) == ["5", None, None, ""]


@pytest.mark.parametrize(
    ("stream", "record", "cause"),
    [
        ({"format": "text"}, b"caf\xe9", "not UTF-8"),
        ({"format": "text"}, b"\xed\xa0\x80", "not UTF-8"),
        ({"format": "logfmt"}, b"just words", "not key=value"),
        ({"format": "logfmt"}, b'{"a": "b=c"}', "not key=value"),
        ({"format": "logfmt"}, b'a="open', "never closed"),
        ({"format": "logfmt"}, b"a=1 " * 1025, "too many fields"),
        (CSV, b"1;2", "too few fields"),
        (CSV, b"c,a,b", "another order"),
        (CSV, b'"1"x,2', "follows a closing quote"),
        (CSV, b"b,a", "another order"),
        ({"format": "combined_log"}, LINE[:-1], "never closed"),
        ({"format": "combined_log"}, LINE.replace(b"200", b"OK"), "is not: client"),
        ({"format": {"regex": "(?P<a>x)"}}, b"y", "does not match"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_line_is_rejected_with_its_cause(stream, record, cause):
    records = decode([record], ["a", "line"], **stream)
    assert reasons(records) == ["malformed"]
    assert cause in records.cause(0)


PIECES = [*re.findall(rb"\w+|.", LINE), b"a=", b",", b"\\", b"\\u00e9", b"\xff", b"\n", b"b"]


@pytest.mark.parametrize(
    "stream",
    [CSV, {"format": "logfmt"}, {"format": "combined_log"}, {"format": {"regex": "(?P<a>a.)|b"}}],
    ids=str,
)
@settings(quick, max_examples=50)
@given(st.lists(st.tuples(st.integers(0, len(LINE)), st.lists(st.sampled_from(PIECES)))))
def test_a_batch_decodes_as_its_records_do_one_by_one(stream, parts):
    batch = batch_of([LINE[:cut] * (cut % 2) + b"".join(pieces) for cut, pieces in parts])
    reader = open_format(StreamSettings.model_validate(stream), ["a", "b", "a[*]", *ACCESS])
    results = []
    for decode_batch in (type(reader).decode, Format.decode):
        rejections = (batch.offsets % 7 == 0).view("u1")
        columns = decode_batch(reader, batch, rejections)
        results.append((rejections.tolist(), {path: texts(columns[path]) for path in columns}))
    assert results[0] == results[1]


BAD_STREAMS = {
    "format: logfm": "format: unknown value: did you mean logfmt?",
    "format: csv": "format: name the columns, by adding csv: {columns: [a, b]}",
    "csv: {columns: [a]}": "csv: is only for format: csv",
    "{format: csv, csv: {columns: [a, a]}}": (
        "csv.columns: names a twice: give each column its own name"
    ),
    "{format: csv, csv: {columns: [a], delimiter: '||'}}": (
        "csv.delimiter: must be one ASCII character, as in ';', or the word tab"
    ),
    "format: {regexp: '(?P<a>.)'}": "format.regexp: unknown key: did you mean regex?",
    "format: {regex: (a)}": (
        r"format.regex: the pattern names no field: use named groups, as in (?P<user>\w+)"
    ),
    "format: avro": "format: avro needs schema_registry: add its address",
    "{format: protobuf, schema_registry: 'http://a'}": (
        "format: Protobuf needs an extra: pip install 'sketchd[protobuf]'"
    ),
    "schema_registry: 'http://me:secret@a'": (
        "schema_registry: move the credentials out of the address, to username and password"
    ),
    "schema_registry: {url: 'a:8081'}": (
        "schema_registry.url: write the address as in https://registry.example:8081"
    ),
    "schema_registry: {url: 'http://a', username: me}": (
        "schema_registry: give username together with password or password_file"
    ),
}


@pytest.mark.parametrize("text", BAD_STREAMS)
def test_bad_format_settings_get_exactly_their_message(text, tmp_path, monkeypatch):
    monkeypatch.setattr(format_settings, "has_protobuf", lambda: False)
    with pytest.raises(ConfigError) as caught:
        parse_as(StreamSettings, text.encode(), tmp_path / "a.yaml")
    assert str(caught.value) == f"{tmp_path}/a.yaml:1: {BAD_STREAMS[text]}"
