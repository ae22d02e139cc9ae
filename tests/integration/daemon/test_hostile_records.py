import json
import time

from tests.support.daemon import Daemon
from tests.support.prometheus import Prometheus, check_metrics

CONFIG = """
streams:
  events: {topics: [TOPIC], time: ts}
monitors:
  ids: {type: distinct, field: id}
  names: {type: top, field: name, k: 20}
  groups: {type: count, by: [group], where: {group: {exists: true}}}
  sizes: {type: top, field: id, weight: size, where: {size: {exists: true}}}
"""


def test_no_record_stops_the_daemon_or_breaks_the_scrape(kafka, tmp_path):
    now = int(time.time())

    def record(fields):
        return b'{"ts": %d, %s}' % (now, fields)

    long = b"x" * 5000
    names = [b"line\\nbreak", b'quote\\"\\\\', b"\\u0000\\u001b[2J", long + b"a", long + b"b"]
    accepted = [
        *(record(b'"id": %d' % (10**18 + step)) for step in range(3)),
        *(record(b'"id": %s' % same) for same in (b"42", b"42.0", b'"42"')),
        record(b'"id": {"nested": 1}'),
        *(record(b'"id": 42, "size": %s' % size) for size in (b'"7"', b'"many"', b"-1", b"[1]")),
        *(record(b'"name": "%s"' % name) for name in names),
        *(record(b'"group": "g%d"' % number) for number in range(100_000)),
    ]
    refused = [
        b'{"ts": ',
        b"",
        None,
        record(b'"name": "\xff\xfe"'),
        record(b'"name": "\\ud800"'),
        json.dumps({"ts": "2099-01-01T00:00:00Z", "id": 7}).encode(),
        b'{"ts": "soon"}',
        record(b'"deep": ' + b"[" * 100_000 + b"]" * 100_000),
        record(b'"big": "%s"' % (b"x" * 5_000_000)),
    ]
    topic = kafka.create_topic(config={"max.message.bytes": 10_000_000})
    kafka.produce(topic, refused + accepted, config={"message.max.bytes": 10_000_000})

    with Daemon(tmp_path, kafka, CONFIG.replace("TOPIC", topic)) as daemon:
        metrics = daemon.wait_for_records(len(accepted) + len(refused))
        check_metrics(metrics.text)
        with Prometheus(tmp_path / "prometheus", [daemon.address]) as prometheus:
            items = daemon.wait_until(lambda: prometheus.query('sketchd_top{monitor="names"}'))
        assert json.loads(daemon.get("/api/v1/monitors")[1])

    assert len(items) == len(names)
    assert all(len(labels["item"]) < 400 for labels, _ in items)
    assert metrics.by("reason", "sketchd_records_rejected_total") == {
        "malformed": 4,
        "tombstone": 1,
        "future_time": 1,
        "invalid_time": 1,
        "too_deep": 1,
        "too_large": 1,
    }
    logged = daemon.events("rejected a record")[0]
    assert {"topic", "partition", "offset", "cause"} <= logged.keys()

    assert metrics.value("sketchd_distinct", monitor="ids") == 4
    assert metrics.value("sketchd_records_skipped_total", monitor="ids", reason="wrong_type") == 1
    assert metrics.by("item", "sketchd_top", monitor="sizes") == {"42": 7}
    skipped = metrics.by("reason", "sketchd_records_skipped_total", monitor="sizes")
    assert skipped == {"not_a_number": 1, "out_of_range": 1, "wrong_type": 1}

    groups = metrics.by("group", "sketchd_events_total")
    assert (len(groups), groups["__other__"], sum(groups.values())) == (101, 99_900, 100_000)
    assert metrics.value("sketchd_groups_overflowing") == 1
