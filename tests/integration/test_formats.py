import json
import time

import pytest

from sketchd.cli.init import init
from sketchd.config.loader import load
from sketchd.errors import UsageError
from tests.support.daemon import Daemon
from tests.support.registry import Registry
from tests.support.serializers import serialize, shop_events

FORMATS = ("avro", "protobuf", "json")
MONITORS = {
    "users": {"type": "distinct", "field": "user.id", "by": ["user.country"]},
    "pages": {"type": "top", "field": "url", "k": 100},
    "tags": {"type": "top", "field": "tags[*]"},
    "events": {"type": "count", "by": ["event"], "where": {"counts.x.y": {"gt": 0}}},
    "amounts": {"type": "quantiles", "field": "amount"},
}
FAMILIES = ("sketchd_distinct", "sketchd_top", "sketchd_events", "sketchd_quantile")


def test_registry_formats_equal_their_json_twins_across_an_outage(kafka, tmp_path):
    topics = {name: kafka.create_topic(partitions=1) for name in ("twin", *FORMATS)}
    events = shop_events(600, int(time.time() * 1000))

    def produce(part, framing):
        written = {name: serialize(name, registry.url, part, framing) for name in FORMATS}
        written["twin"] = [json.dumps(event).encode() for event in part]
        return lambda: [kafka.produce(topics[name], written[name]) for name in topics]

    with Registry() as registry:
        streams = {name: {"topics": [topic], "time": "ts"} for name, topic in topics.items()}
        for name in FORMATS:
            streams[name] |= {"format": name, "schema_registry": registry.url}
        monitors = {
            f"{stream}_{name}": keys | {"stream": stream, "windows": ["all"]}
            for stream in streams
            for name, keys in MONITORS.items()
        }
        yaml = f"streams: {json.dumps(streams)}\nmonitors: {json.dumps(monitors)}\n"
        produce(events[:200], "prefix")()
        with Daemon(tmp_path, kafka, yaml) as daemon:
            daemon.wait_for_records(4 * 200)
            # These name their schemas by GUID, which the daemon has yet to look up.
            send = produce(events[200:], "header")
            registry.failure = 503
            send()
            daemon.wait_until(lambda: daemon.events("waiting for the schema registry"))
            daemon.wait_for(lambda now: now.value("sketchd_records_total", stream="twin") == 600)
            paused = daemon.metrics().by("stream", "sketchd_records_total")
            assert paused == {"twin": 600, **dict.fromkeys(FORMATS, 200)}
            daemon.wait_until(lambda: "schema registry" in daemon.get("/readyz")[1])

            registry.failure = None
            kafka.produce(topics["avro"], [b"\0\0\0\x03\xe7 of a schema that nobody registered"])
            metrics = daemon.wait_for_records(4 * 600 + 1)
            daemon.stop()

    assert metrics.total("sketchd_records_rejected_total") == 1
    assert metrics.total("sketchd_records_rejected_total", reason="unknown_schema") == 1
    for name in MONITORS:
        twin = metrics.of(f"twin_{name}", *FAMILIES)
        assert any(twin.values())
        for stream in FORMATS:
            assert metrics.of(f"{stream}_{name}", *FAMILIES) == twin, (stream, name)


def test_init_samples_a_topic_and_its_configuration_runs(kafka, tmp_path):
    topic = kafka.create_topic(partitions=3)
    options = {"bootstrap_servers": kafka.bootstrap_servers, "output": tmp_path / "init.yaml"}
    with pytest.raises(UsageError, match="there is no topic"):
        init(topic=f"{topic}-typo", **options)
    with Registry() as registry:
        events = shop_events(500, int(time.time() * 1000))
        kafka.produce(topic, serialize("protobuf", registry.url, events))
        with pytest.raises(UsageError, match="add --schema-registry"):
            init(topic=topic, **options)
        init(topic=topic, schema_registry=registry.url, records=200, **options)
        stream = load(options["output"]).streams[topic]
        assert (stream.format, stream.time.field) == ("protobuf", "ts")

        daemon = Daemon(tmp_path, kafka, "")
        del daemon.sections["kafka"]  # only the port and the checkpoint's interval are added
        daemon.write(options["output"].read_text())
        with daemon:
            metrics = daemon.wait_for_records(500)
    assert metrics.total("sketchd_events_total", monitor="records") == 500
    users = metrics.estimate("sketchd_distinct", monitor="distinct_user_id", window="1h")
    assert users.lower <= len({event["user"]["id"] for event in events}) <= users.upper
