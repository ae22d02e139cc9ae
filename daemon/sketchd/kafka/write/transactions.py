"""Writing records all or not at all, as the only holder of a transactional id."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from typing import Any

from sketchd.kafka.batch import Partition
from sketchd.kafka.coordinator import Coordinator
from sketchd.kafka.diagnosis import KafkaUnavailable, explain_code
from sketchd.kafka.network import PATIENCE, Network
from sketchd.kafka.offsets import name
from sketchd.kafka.protocol.codes import Code
from sketchd.kafka.protocol.internals import (
    AddPartitionsToTxn,
    BatchBuilder,
    EndTxn,
    InitProducerId,
    Produce,
)

Record = tuple[bytes, bytes | None]
"""A key and a value."""

_TIMEOUT_MS = 300_000
_ACK_WAIT_MS = 10_000
_ALL_REPLICAS = -1
_FENCED = (47, 90)
_OF_THE_TOPIC = (3, 29)
_PASSING = (3, Code.LEADER_NOT_AVAILABLE, 6, 14, 15, 16, 19, 51)
"""The batch was not taken, and may be in a moment."""
_RETRY_SECONDS = 0.2


class Fenced(KafkaUnavailable):
    """Another process has taken the transactional id."""


class Transactor:
    """After any failure, ``claim`` again: that also aborts what was left open."""

    def __init__(self, network: Network, identity: str, topic: str) -> None:
        self._network = network
        self._identity = identity
        self._topic = topic
        self._coordinator = Coordinator(network, "transactional id", identity)
        self._producer = (-1, -1)
        self._sequences: Counter[int] = Counter()

    async def claim(self) -> None:
        """Once this returns, the id's earlier holders have written all that they ever will."""
        response = await self._coordinator.ask(InitProducerId(self._identity, _TIMEOUT_MS))
        self._check(response.error_code)
        self._producer = (response.producer_id, response.producer_epoch)
        self._sequences.clear()

    @asynccontextmanager
    async def transaction(self, partitions: Iterable[int]) -> AsyncIterator[None]:
        """Commits what is written inside it, unless that raises."""
        request = AddPartitionsToTxn(
            self._identity, *self._producer, [(self._topic, [*partitions])]
        )
        error = _first_error(await self._coordinator.ask(request, error_of=_first_error))
        if error in _OF_THE_TOPIC:
            raise KafkaUnavailable(f"cannot write to {self._topic}: {explain_code(error)}")
        self._check(error)
        yield
        ended = await self._coordinator.ask(EndTxn(self._identity, *self._producer, True))
        self._check(ended.error_code)

    async def write(self, number: int, records: Sequence[Record]) -> int:
        """Write one batch to a partition, and return its first offset."""
        partition = Partition(self._topic, number)
        batches = [(self._topic, [(number, self._pack(number, records))])]
        request = Produce(self._identity, _ALL_REPLICAS, _ACK_WAIT_MS, batches)
        deadline = time.monotonic() + PATIENCE
        while True:
            error, offset = await self._produce(partition, request)
            if not error:
                self._sequences[number] = (self._sequences[number] + len(records)) % 2**31
                return offset
            if error not in _PASSING or time.monotonic() > deadline:
                kind = Fenced if error in _FENCED else KafkaUnavailable
                raise kind(f"cannot write to {name(partition)}: {explain_code(error)}")
            await asyncio.sleep(_RETRY_SECONDS)
            await self._network.refresh([self._topic])

    async def _produce(self, partition: Partition, request: Any) -> tuple[int, int]:
        if (leader := self._network.leader(partition)) is None:
            return Code.LEADER_NOT_AVAILABLE, -1
        patience = _ACK_WAIT_MS / 1000 + PATIENCE
        response = await self._network.ask(leader, lambda broker: broker.send(request), patience)
        _, error, offset, *_ = response.topics[0][1][0]
        return error, offset

    def _pack(self, number: int, records: Sequence[Record]) -> bytes:
        builder = BatchBuilder(2, 0, True, *self._producer, self._sequences[number], 2**31 - 1)
        for place, (key, value) in enumerate(records):
            builder.append(place, None, key, value, [])
        return bytes(builder.build())

    def _check(self, error: int) -> None:
        if error in _FENCED:
            raise Fenced(f"another process has taken the transactional id {self._identity}")
        if error:
            raise self._coordinator.refusal(error)


def _first_error(response: Any) -> int:
    return next((error for _, rows in response.errors for _, error in rows if error), 0)
