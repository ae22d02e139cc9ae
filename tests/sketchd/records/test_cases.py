"""Small inputs shaped after real producers, each with a question and its right answer."""

import asyncio
import json
from pathlib import Path

import pytest

from sketchd.audit.passes import audit
from sketchd.config.loader import parse
from sketchd.pipeline import shortfalls
from sketchd.pipeline.offline import Offline
from sketchd.pipeline.plan import Plan
from sketchd.pipeline.replay import for_files, replay
from tests.support.offline import Run
from tests.support.records import batch_of, headers_of

INPUTS = {path.stem: path for path in (Path(__file__).parent / "cases").iterdir()}
ALB = "type, time, elb, client, target, t_req, t_target, t_resp, status, target_status, rx, tx"
SERVICE = "$root.resourceLogs[*].resource.attributes[key=service.name].value.stringValue"
BY_SERVICE = {("cart", "INFO"): 1, ("cart", "ERROR"): 2, ("search", "INFO"): 3}

# The stream, then for each question: the monitor, the series, and the answer by its other labels.
CASES = {
    "cloudfront-date-and-time": (
        """format: csv, time: stamp, fields: {stamp: {template: '{date} {time}'}},
        csv: {delimiter: tab, columns: [date, time, edge, bytes, ip, method, path, status, s]}""",
        ("type: count, windows: [5m]", "window_events", 9),
    ),
    "columns-added-at-end": (
        f"""format: csv, time: time, fields: {{ip: {{from: client, regex: '^(.*):'}}}},
        csv: {{delimiter: ' ', columns: [{ALB}, request, agent, cipher, tls]}}""",
        ("type: count", "events_total", 4),
        ("type: distinct, field: ip", "distinct", 2),
    ),
    "debezium-decimal": (
        "envelope: debezium, time: $source.ts_ms",
        ("type: count, weight: amount, where: {$op: c}", "events_total", 1470.59),
    ),
    "docker-json-in-string": (
        "time: time",
        ("type: count, by: [log.level]", "events_total", {("info",): 3, ("error",): 1}),
    ),
    "durations": (
        "format: logfmt, time: ts, fields: {seconds: {from: dur, transform: duration}}",
        (
            "type: quantiles, field: seconds, quantiles: [0.5, 1], error: 0.001",
            "quantile",
            {("0.5",): 0.015, ("1",): 63},
        ),
    ),
    "flow-bytes-times-rate": (
        "time: time_received_ns, fields: {volume: {product: [bytes, sampling_rate]}}",
        (
            "type: top, field: src_addr, weight: volume, k: 3",
            "top",
            {("192.0.2.2",): 600_000, ("192.0.2.3",): 64_000, ("192.0.2.1",): 4400},
        ),
    ),
    "go-time-string": ("time: ts", ("type: count, windows: [4s]", "window_events", 4)),
    "go-time-string with a layout": (
        "time: {field: ts, format: '%Y-%m-%d %H:%M:%S.%f %z %Z'}",
        ("type: count, windows: [4s]", "window_events", 4),
    ),
    "ids-inside-paths": (
        "time: ts, fields: {route: {from: path, transform: route}}",
        (
            "type: count, by: [route]",
            "events_total",
            {
                ("/accounts/:id/change",): 3,
                ("/accounts/:id/close",): 1,
                ("/orders/:id/items/:id",): 3,
            },
        ),
    ),
    "line-items-filter": (
        "each: 'items[*]', time: $root.ts, fields: {paid: {product: [qty, price]}}",
        ("type: count, weight: price, where: {category: book}", "events_total", 30),
        ("type: count, weight: paid, where: {category: book}", "events_total", 55),
        ("type: count, weight: price, where: {category: {ne: gift_card}}", "events_total", 2330),
        (
            "type: distinct, field: $root.order, where: {category: book, price: {gt: 100}}",
            "distinct",
            0,
        ),
        ("type: distinct, field: sku, where: {category: book}", "distinct", 3),
    ),
    "nan-in-unused-field": (
        "time: ts",
        ("type: count, weight: kwh", "events_total", 10),
        ("type: distinct, field: device", "distinct", 5),
    ),
    "nginx-trailing-latency": (
        """format: combined_log, time: time, combined_log: {extra: [request_time, tries]},
        fields: {upstream: {from: tries, split: ',', take: sum}}""",
        ("type: stats, field: upstream, where: {tries: {exists: true}}", "mean", 2.025),
        ("type: stats, field: upstream, where: {tries: {exists: true}}", "max", 5.04),
    ),
    "otlp-nested-lists": (
        f"""each: 'resourceLogs[*].scopeLogs[*].logRecords[*]', time: timeUnixNano,
        fields: {{service: {{from: '{SERVICE}'}}}}""",
        ("type: count, by: [service, severityText]", "events_total", BY_SERVICE),
        ("type: distinct, field: 'attributes[key=user.id].value.stringValue'", "distinct", 3),
    ),
    "otlp-nested-lists without each": (
        "time: 'resourceLogs[0].scopeLogs[0].logRecords[0].timeUnixNano'",
        (
            """type: count, by: {s: 'resourceLogs[*].resource.attributes[0].value.stringValue',
            level: 'resourceLogs[*].scopeLogs[*].logRecords[*].severityText'}""",
            "events_total",
            BY_SERVICE,
        ),
    ),
    "uuid-crowds-out-groups": (
        "time: ts, fields: {span: {from: span, transform: route}}",
        (
            "type: count, by: [service, span], max_groups: 5",
            "events_total",
            {("billing", "POST /pay"): 15, ("noisy", "GET /x/:id"): 10},
        ),
    ),
    "vhost-combined": (
        "format: combined_log, time: time",
        ("type: distinct, field: client", "distinct", 6),
        ("type: count, by: [vhost]", "events_total", {("shop.example.org:443",): 6}),
    ),
    "xff-first-field": (
        "format: combined_log, time: time, fields: {net: {from: client, transform: ip_network}}",
        ("type: distinct, field: client", "distinct", 2),
        ("type: top, field: client", "top", {("192.0.2.1",): 3, ("192.0.2.2",): 2}),
        ("type: top, field: net", "top", {("192.0.2.0/24",): 5}),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_case_gets_its_right_answer_with_nothing_lost_and_the_audit_agrees(case):
    stream, *questions = CASES[case]
    monitors = ", ".join(f"m{at}: {{{each[0]}}}" for at, each in enumerate(questions))
    text = f"{{streams: {{s: {{{stream}, max_future: 3650d}}}}, monitors: {{{monitors}}}}}"
    config, files = (
        parse(text.encode(), Path("sketchd.yaml")),
        {"s": [str(INPUTS[case.split()[0]])]},
    )
    asyncio.run(replay(offline := Offline(Plan(for_files(config))), files))
    samples = [*offline.report().samples()]
    for at, (_, series, right) in enumerate(questions):
        found = {
            tuple(
                value for name, value in each.labels.items() if name not in ("monitor", "window")
            ): each.value
            for each in samples
            if each.family.name == f"sketchd_{series}" and each.labels["monitor"] == f"m{at}"
            if each.value or not isinstance(right, dict)
        }
        assert found == pytest.approx(right if isinstance(right, dict) else {(): right}, rel=0.002)
    shortfalls.require_everything(offline.pipeline)
    verdicts = asyncio.run(audit(config, files, lambda *_: None)).verdicts
    assert len(verdicts) == len(questions)
    assert all(verdict.findings and not verdict.missed for verdict in verdicts)


def test_cloud_events_with_no_data_are_counted_by_their_headers():
    events = [*map(json.loads, INPUTS["cloudevent-without-data"].read_text().splitlines())]
    run = Run("{streams: {s: {}}, monitors: {m: {type: count, by: {kind: $headers.ce_type}}}}")
    headers = [headers_of(event["headers"]) for event in events]
    run.offline.count(
        "s", batch_of([event["value"] for event in events], None, headers, run.now, "s")
    )
    assert [run.value("sketchd_events_total", kind=kind) for kind in ("created", "pinged")] == [
        1,
        1,
    ]


@pytest.mark.parametrize(
    ("stream", "record"),
    [
        ("format: logfmt", INPUTS["several-lines-in-one-record"].read_bytes()),
        ("format: combined_log", INPUTS["vhost-combined"].read_bytes()),
        ("format: csv, csv: {columns: [u, n]}", b"a,1\nb,2\r\nc,4"),
        ("format: csv, csv: {columns: [u, n]}", b'a,"1"\nb,2'),
        (r"format: {regex: '^u=(?P<u>\w)'}", INPUTS["several-lines-in-one-record"].read_bytes()),
        ("format: json", b'{"n": 1}\n{"n": 2}'),
    ],
    ids=lambda each: str(each)[:20],
)
def test_a_record_of_several_lines_is_rejected_and_never_cut_to_its_first(stream, record):
    run = Run(f"{{streams: {{s: {{{stream}}}}}, monitors: {{m: {{type: count}}}}}}").feed([record])
    assert run.value("sketchd_events_total") == 0
    [rejection] = run.snapshot().rejections
    assert "one in each record" in rejection.cause or "one JSON value" in rejection.cause
