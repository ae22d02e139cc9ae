"""What `init` writes for the records of well-known producers reads them whole and right."""

import asyncio
import json
from datetime import UTC, datetime
from pathlib import Path

import pytest

from sketchd.cli.init import init
from sketchd.config.loader import load
from sketchd.errors import UsageError
from sketchd.init.detection import detect
from sketchd.init.sampling import Sample
from sketchd.pipeline import pipeline, shortfalls
from sketchd.pipeline.offline import Offline
from sketchd.pipeline.plan import Plan
from sketchd.pipeline.replay import for_files, replay
from sketchd.records.decoder import Decoder
from sketchd.records.files import read_records
from tests.support.records import batch_of, texts

CASES = Path(__file__).parents[1] / "records" / "cases"
START, COUNT = 1_790_000_000, 12
NOW = (START + 3600) * 1000


def attribute(key, value):
    return {"key": key, "value": {"stringValue": value}}


# In each line, <ip> and <user> are values that must not be written, and %-directives are its time.
# Then the lines before the records, and a field with what it holds in the first record.
SHAPES = {
    "Envoy": (
        '[%FT%T.000Z] "GET /a/<n> HTTP/2" 200 - 0 154 22<n> 100 '
        '"<ip>" "curl/8 (x)" "r-<n>" "shop" "10.0.0.1:80"',
        [],
        {"duration_ms": "220", "forwarded_for": "<ip>", "path_route": "/a/:id"},
    ),
    "Suricata": (
        {
            "timestamp": "%FT%T.000000+0000",
            "flow_id": "17<n>",
            "event_type": "alert",
            "src_ip": "<ip>",
            "flow": {"start": "2026-09-21T10:00:00.000000+0000"},
        },
        [],
        {"src_ip": "<ip>"},
    ),
    "Cloudflare": (
        {
            "ClientIP": "<ip>",
            "ClientRequestURI": "/a",
            "EdgeEndTimestamp": "<s>900000000",
            "EdgeStartTimestamp": "<s>000000000",
            "RayID": "8c<n>",
        },
        [],
        {"ClientIP": "<ip>"},
    ),
    "HAProxy": (
        "Sep 21 %T lb haproxy[14]: <ip>:333 [%d/%b/%Y:%T.000] http-in static/srv1 "
        '10/0/30/69/10<n> 200 2750 - - ---- 1/1/1/1/0 0/0 {a b} "GET /a HTTP/1.1"',
        [],
        {"client": "<ip>", "duration_ms": "100", "backend": "static"},
    ),
    "Zeek": (
        "<s>.000000\tC<n>x\t<ip>\t53\t-",
        [
            "#separator \\x09",
            "#path\tconn",
            "#fields\tts\tuid\tid.orig_h\tid.resp_p\tservice",
            "#types\ttime\tstring",
        ],
        {'["id.orig_h"]': "<ip>"},
    ),
    "IIS": (
        '%F %T GET /a <user> <ip> Mozilla/5.0+(X11,+"Linux) 200',
        [
            "#Software: IIS",
            "#Fields: date time cs-method cs-uri-stem cs-username c-ip cs(User-Agent) sc-status",
        ],
        {"c-ip": "<ip>", "sc-status": "200"},
    ),
    "S3": (
        "79a5 logs [%d/%b/%Y:%T +0000] <ip> arn:<user> 3E<n> REST.GET.OBJECT a.png "
        '"GET /a.png HTTP/1.1" 200 - 11<n> 113 7 - "-" "curl"',
        [],
        {"client": "<ip>", "bytes": "110"},
    ),
    "VPC flow logs": (
        "2 123456789010 eni-1235b8 <ip> 10.0.0.2 20641 22 6 20 424<n> <s> <s> ACCEPT OK",
        [],
        {"source_ip": "<ip>", "bytes": "4240"},
    ),
    "containerd": (
        '%FT%T.000000000Z stdout F {"level": "info", "user": "<user>", "took": "1<n>ms"}',
        [],
        {"log.user": "<user>", "log_took_seconds": "0.01"},
    ),
    "FortiGate": (
        'date=%F time=%T devname="fw 1" srcip=<ip> sentbyte=9<n> action="accept"',
        [],
        {"srcip": "<ip>"},
    ),
    "iptables": (
        '%FT%T+00:00 fw kernel: [12.5] dropped note="no SRC=this" IN=eth0 SRC=<ip> LEN=6<n> SYN',
        [],
        {"SRC": "<ip>", "note": "no SRC=this"},
    ),
    "nginx's error log": (
        '%Y/%m/%d %T [error] 7#7: *<n> open() failed, client: <ip>, request: "GET / HTTP/1.1"',
        [],
        {"level": "error"},
    ),
    "ingress-nginx": (
        '<ip> - - [%d/%b/%Y:%T +0000] "GET / HTTP/1.1" 200 5 "-" "curl" 80 0.0<n> [web-80] [] '
        "10.0.0.1:80, 10.0.0.2:80 0, 5 0.5, 0.<n> 502, 200 r<n>",
        [],
        {"extra3": "web-80", "extra7_sum": "0.5"},
    ),
    "CloudTrail": (
        {
            "Records": [
                {
                    "eventTime": "%FT%TZ",
                    "eventName": "Get",
                    "sourceIPAddress": "<ip>",
                    "resources": [{"ARN": "a"}],
                }
            ]
        },
        [],
        {"sourceIPAddress": "<ip>"},
    ),
    "CloudWatch subscriptions": (
        {
            "logGroup": "g",
            "logEvents": [{"id": "3<n>", "timestamp": "<s>000", "message": '{"user": "<user>"}'}],
        },
        [],
        {"message.user": "<user>", "$root.logGroup": "g"},
    ),
    "Segment": (
        {
            "sentAt": "2026-09-21T15:00:00Z",
            "batch": [{"type": "track", "userId": "<user>", "timestamp": "%FT%TZ"}],
        },
        [],
        {"userId": "<user>"},
    ),
    "OTLP traces": (
        {
            "resourceSpans": [
                {
                    "resource": {"attributes": [attribute("service.name", "cart")]},
                    "scopeSpans": [
                        {
                            "spans": [
                                {
                                    "startTimeUnixNano": "<s>000000000",
                                    "endTimeUnixNano": "<s>500000000",
                                    "attributes": [attribute("user.id", "<user>")],
                                }
                            ]
                        }
                    ],
                }
            ]
        },
        [],
        {"attributes[key=user.id].value.stringValue": "<user>"},
    ),
    "Debezium for MongoDB": (
        {"op": "c", "source": {"ts_ms": "<s>000"}, "after": '{"email": "<user>"}'},
        [],
        {"email": "<user>"},
    ),
    "a map by user": ({"t": "<s>", "scores": {"<user>": 1}, "<ip>": True}, [], {}),
}


def filled(text, number):
    values = {
        "ip": f"192.0.2.{number + 100}",
        "user": f"someone{'abcdefghijkl'[number]}",
        "s": START + number,
        "n": number,
    }
    for name, value in values.items():
        text = text.replace(f"<{name}>", str(value))
    return datetime.fromtimestamp(START + number, UTC).strftime(text)


@pytest.fixture
def started(tmp_path, monkeypatch):
    """Runs init on a file and replays the file, strictly, with what it wrote."""
    monkeypatch.setattr(pipeline, "wall_time", lambda: NOW)

    def started(file):
        init(file=file, output=tmp_path / "out.yaml", force=True)
        config = for_files(load(tmp_path / "out.yaml"))
        [(name, stream)] = config.streams.items()
        asyncio.run(replay(offline := Offline(Plan(config), lambda: NOW), {name: [str(file)]}))
        shortfalls.require_everything(offline.pipeline)
        samples = offline.report().samples()
        counted = sum(each.value for each in samples if each.family.name == "sketchd_events_total")
        return (tmp_path / "out.yaml").read_text(), stream, counted

    return started


@pytest.mark.parametrize("shape", SHAPES)
def test_a_producers_records_are_read_from_what_init_writes(started, tmp_path, shape):
    line, before, first = SHAPES[shape]
    lines = [filled(line if isinstance(line, str) else json.dumps(line), n) for n in range(COUNT)]
    (file := tmp_path / "sample.log").write_text("\n".join(before + lines))
    written, stream, counted = started(file)
    assert counted == COUNT
    assert "someone" not in written and "192.0.2" not in written
    values = [value for values in read_records(file, stream, first) for value in values]
    records = Decoder("s", stream, first).decode(batch_of(values[-COUNT:], timestamp=NOW), NOW)
    assert records.times.tolist() == [(START + n) * 1000 for n in range(COUNT)]
    for path, value in first.items():
        assert f"# {path} " in written
        assert texts(records.column(path))[0] == filled(value, 0)


@pytest.mark.parametrize(
    ("case", "events", "line"),
    [
        ("init-comma-millis.log", 21, "(?P<level>"),
        ("init-values-as-names.log", 6, "dur_seconds: {from: dur, transform: duration}"),
        ("cloudfront-date-and-time.tsv", 24, "timestamp: {template: '{date} {time}'}"),
        ("columns-added-at-end.log", 4, "delimiter: ' '"),
        ("debezium-decimal.jsonl", 4, "field: amount"),
        ("docker-json-in-string.jsonl", 4, "# log.level "),
        ("go-time-string.jsonl", 4, "time: ts"),
        ("ids-inside-paths.jsonl", 7, "transform: [url_path, route]"),
        ("line-items-filter.jsonl", 4, "# each: 'items[*]'"),
        ("nan-in-unused-field.jsonl", 5, "format: json"),
        ("nginx-trailing-latency.log", 5, "extra2_sum: {from: extra2, split: ',', take: sum}"),
        ("otlp-nested-lists.jsonl", 6, "each: 'resourceLogs[*].scopeLogs[*].logRecords[*]'"),
        ("vhost-combined.log", 6, "# vhost "),
        ("xff-first-field.log", 5, "format: combined_log"),
    ],
)
def test_init_recognises_a_case_and_writes_none_of_its_values(started, case, events, line):
    written, stream, counted = started(CASES / case)
    assert (counted, line in written, stream.time is None) == (events, True, False)
    assert not any(value in written for value in ("example.org", "2026-", "192.0.2"))


def test_a_first_row_of_mere_words_is_not_taken_for_a_header(started, tmp_path):
    (file := tmp_path / "sample.csv").write_text("ann,oslo\nbob,rome\ncy,bern\n")
    written, _, counted = started(file)
    assert (counted, "oslo" in written) == (3, False)


def test_a_file_that_is_one_array_gives_its_elements(started, tmp_path):
    (file := tmp_path / "sample.json").write_text(json.dumps([{"a": 1}, {"a": 2}], indent=1))
    assert started(file)[2] == 2


def test_in_a_topic_an_array_gets_each_and_packed_lines_are_refused():
    def detected(value):
        return asyncio.run(detect(Sample([batch_of([value] * 3)], from_topic=True), None, NOW))

    assert detected([{"a": 1}, {"a": 2}]).settings["each"] == "[*]"
    for packed in (b'{"a": 1}\n{"a": 2}', b"a=1\na=2"):
        with pytest.raises(UsageError, match="several lines"):
            detected(packed)
