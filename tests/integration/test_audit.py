import json

from tests.support.daemon import Daemon, sketchd
from tests.support.traffic import CORE_MONITORS, Traffic, shop

LAST = "  last: {type: count, where: {country: NO}, windows: [5000 records]}\n"


def test_audit_reads_the_same_offsets_twice_while_the_topic_grows(kafka, tmp_path):
    topic = kafka.create_topic(partitions=3)
    traffic = Traffic(kafka, topic)
    traffic.send(40_000)
    config = Daemon(tmp_path, kafka, shop(topic, CORE_MONITORS + LAST)).config
    with traffic:
        busy = sketchd("audit", config, "--output", "json")
    assert busy.returncode == 0, busy.stderr
    assert 40_000 <= json.loads(busy.stdout)["records"] <= traffic.sent

    result = json.loads(sketchd("audit", config, "--output", "json").stdout)
    assert result["records"] == traffic.sent
    assert all(monitor["passed"] and monitor["checked"] for monitor in result["monitors"])
    exact = {
        series["labels"]["country"]: series["exact"] for series in result["monitors"][0]["series"]
    }
    assert exact["NO"] == len({e["user"] for e in traffic.events if e["country"] == "NO"})
    assert not (tmp_path / "state").exists()

    kafka.delete_topic(topic)
    gone = sketchd("audit", config)
    assert (gone.returncode, gone.stderr) == (1, f"the topic {topic} does not exist\n")
