"""The loop that one writes by hand: aiokafka's getmany, orjson, DataSketches and rbloom."""

import asyncio
import gc
from typing import Any

from aiokafka import AIOKafkaConsumer
from orjson import loads
from rbloom import Bloom

from benchmarks.peers.job import PANE, compete
from benchmarks.peers.panes import answer, load_keys, new_panes


async def drain(brokers: str, topic: str, events: int, listed: Bloom) -> dict[str, Any]:
    panes, seen, spam = new_panes(), 0, 0
    async with AIOKafkaConsumer(
        topic,
        bootstrap_servers=brokers,
        auto_offset_reset="earliest",
        # Cheaper than the default of 1 MB, whose records fall out of the cache.
        max_partition_fetch_bytes=128 << 10,
    ) as consumer:
        while seen < events:
            for records in (await consumer.getmany(timeout_ms=1000)).values():
                seen += len(records)
                for record in records:
                    event = loads(record.value)
                    pane = panes[(event["ts"] - 1) // PANE]
                    pane.add_user(event["user_id"])
                    pane.add_page(event["url"])
                    if event["sender_domain"] in listed:
                        spam += 1
                    elif event["event"] == "click":
                        pane.clicks += 1
    return answer(seen, spam, panes)


if __name__ == "__main__":
    # The records hold no cycles, and collecting would walk every one of them.
    gc.disable()
    compete(load_keys, lambda *job: asyncio.run(drain(*job)))
