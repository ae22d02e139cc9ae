"""Numbered events, whose count and sum together show that each was counted once."""


def config(topic, copy_to=None, stream=None):
    forward = f"copy: {{type: forward, topic: {copy_to}}}" if copy_to else ""
    return f"""
    streams:
      shop: {stream or f"{{topics: [{topic}]}}"}
    monitors:
      events: {{type: count, windows: [1h]}}
      ids: {{type: count, weight: id}}
      {forward}
    """


def events(start, end, padding=0):
    return [b'{"id": %d%s}' % (number, b" " * padding) for number in range(start, end)]


def assert_counted(daemon, ids, lost=0, truncated=0):
    """The sum of the ids would show one record read twice in place of another."""
    metrics = daemon.wait_for_records(len(ids))
    totals = metrics.by("monitor", "sketchd_events_total")
    assert totals == {"events": len(ids), "ids": sum(ids)}
    assert metrics.total("sketchd_offsets_lost_total") == lost
    assert metrics.total("sketchd_offsets_truncated_total") == truncated
    daemon.wait_until(daemon.ready)
    daemon.wait_for(lambda found: found.value("sketchd_kafka_up") == 1)
