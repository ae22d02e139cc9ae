"""Quix Streams. The sketches stay in memory: its state store would serialise one for each event."""

import gc
import tempfile
import uuid
from typing import Any

from quixstreams import Application
from rbloom import Bloom

from benchmarks.peers.job import PANE, compete
from benchmarks.peers.panes import answer, load_keys, new_panes


def drain(brokers: str, topic: str, events: int, listed: Bloom) -> dict[str, Any]:
    panes, seen, spam = new_panes(), 0, 0

    def count(event: dict[str, Any]) -> None:
        nonlocal seen, spam
        pane = panes[(event["ts"] - 1) // PANE]
        pane.add_user(event["user_id"])
        pane.add_page(event["url"])
        if event["sender_domain"] in listed:
            spam += 1
        elif event["event"] == "click":
            pane.clicks += 1
        seen += 1
        if seen == events:
            application.stop()

    with tempfile.TemporaryDirectory() as state:
        application = Application(
            broker_address=brokers,
            consumer_group=f"quix-{uuid.uuid4()}",
            auto_offset_reset="earliest",
            auto_create_topics=False,
            # By default librdkafka rests for a second whenever its queue is full.
            consumer_extra_config={"fetch.queue.backoff.ms": 10, "enable.metrics.push": False},
            state_dir=state,
            loglevel="WARNING",
        )
        application.dataframe(application.topic(topic, value_deserializer="json")).update(count)
        application.run()
    return answer(seen, spam, panes)


if __name__ == "__main__":
    gc.disable()
    compete(load_keys, drain)
