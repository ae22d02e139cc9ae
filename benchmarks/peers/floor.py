"""The floor: sketchd's own reader fetches and decompresses, and nothing looks at the records."""

import asyncio
from typing import Any

from benchmarks.peers.job import compete
from sketchd.kafka.batch import Partition
from sketchd.kafka.cluster import Cluster
from sketchd.kafka.settings import KafkaSettings


async def drain(brokers: str, topic: str, events: int) -> dict[str, Any]:
    cluster = Cluster(KafkaSettings.model_validate({"bootstrap_servers": brokers}))
    topics = await cluster.describe([topic])
    reader = cluster.reader()
    reader.assign({Partition(topic, each): 0 for each in range(topics[topic].partitions)}, topics)
    seen = 0
    while seen < events:
        seen += sum(map(len, await reader.read()))
    await cluster.close()
    return {"events": seen}


if __name__ == "__main__":
    compete(lambda _: None, lambda *job: asyncio.run(drain(*job[:3])))
