"""Handing forwarded records to Kafka."""

import asyncio
from collections import deque

from sketchd.kafka.cluster import Producer
from sketchd.monitors.feed import Parcel


class Outbox:
    def __init__(self, parcels: deque[Parcel], producer: Producer) -> None:
        self._parcels = parcels
        self._producer = producer
        self._turn = asyncio.Lock()

    async def send(self) -> None:
        """A parcel leaves the queue only once the producer has it, so cancelling loses none."""
        async with self._turn:
            while self._parcels:
                await self._producer.send(*self._parcels[0])
                self._parcels.popleft()

    async def flush(self) -> None:
        await self.send()
        await self._producer.flush()
