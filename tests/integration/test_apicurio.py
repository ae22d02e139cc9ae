import json
import time

from tests.support.apicurio import apicurio
from tests.support.daemon import Daemon
from tests.support.serializers import register_proto_text, serialize, shop_events

FORMATS = {"avro": "avro", "json": "json", "descriptor": "protobuf", "text": "protobuf"}
FIELDS = ("user.id", "user.country", "event", "url", "amount", "tags[*]", "counts.x.y", "coupon")


def test_serializers_records_equal_their_json_twins_with_a_real_registry(kafka, tmp_path):
    events = shop_events(90, int(time.time() * 1000))
    with apicurio(tmp_path) as url:
        written = {name: serialize(FORMATS[name], url, events) for name in FORMATS}
        prefix = register_proto_text(url)
        written["text"] = [prefix + each["value"][5:] for each in written["text"]]
        written["twin"] = [json.dumps(event).encode() for event in events]
        written["avro"].append(b"\0\0\0\x03\xe7 of a schema that nobody registered")

        streams = {}
        for name, records in written.items():
            # Named as the serializers' subjects are.
            kafka.produce(kafka.create_topic(name), records)
            streams[name] = {"topics": [name], "time": "ts"}
            if name in FORMATS:
                streams[name] |= {"format": FORMATS[name], "schema_registry": url}
        top = {"type": "top", "k": 100, "windows": ["all"]}
        monitors = {
            f"{stream}_{number}": top | {"stream": stream, "field": field}
            for stream in streams
            for number, field in enumerate(FIELDS)
        }
        yaml = f"streams: {json.dumps(streams)}\nmonitors: {json.dumps(monitors)}\n"
        with Daemon(tmp_path, kafka, yaml) as daemon:
            metrics = daemon.wait_for_records(5 * 90 + 1)
            assert daemon.ready()

    assert metrics.total("sketchd_records_rejected_total") == 1
    assert metrics.total("sketchd_records_rejected_total", reason="unknown_schema") == 1
    assert metrics.by("item", "sketchd_top", monitor="twin_7") == {"0": 30, "5": 30}
    for number, field in enumerate(FIELDS):
        twin = metrics.by("item", "sketchd_top", monitor=f"twin_{number}")
        assert twin
        for name in FORMATS:
            assert metrics.by("item", "sketchd_top", monitor=f"{name}_{number}") == twin, field
