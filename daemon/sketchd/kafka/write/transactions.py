"""Writing records all or not at all, as the only holder of a transactional id (KIP-98)."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from typing import TypeVar

from sketchd.arrays import Bytes
from sketchd.kafka.batch import Partition
from sketchd.kafka.coordinator import Coordinator
from sketchd.kafka.diagnosis import KafkaUnavailable, explain_code
from sketchd.kafka.network import PATIENCE, Network
from sketchd.kafka.offsets import name
from sketchd.kafka.protocol import requests
from sketchd.kafka.protocol.codes import COORDINATOR_MOVING, LEADER_MOVING, Code
from sketchd.kafka.protocol.requests import ProducerId, Record, Reply

_TIMEOUT_MS = 300_000
_ACK_WAIT_MS = 10_000
_FENCED = (Code.INVALID_PRODUCER_EPOCH, Code.PRODUCER_FENCED)  # the second since KIP-588
_OF_THE_TOPIC = (Code.UNKNOWN_TOPIC_OR_PARTITION, Code.TOPIC_AUTHORIZATION_FAILED)
_RETRIED = {
    *LEADER_MOVING,
    # KIP-890: the leader checks the transaction with its coordinator, and passes errors on.
    *COORDINATOR_MOVING,
    Code.CONCURRENT_TRANSACTIONS,
    Code.NETWORK_EXCEPTION,
    Code.NOT_ENOUGH_REPLICAS,
    # The batch may have been appended. Its sequence number keeps it from being appended twice.
    Code.NOT_ENOUGH_REPLICAS_AFTER_APPEND,
    Code.REQUEST_TIMED_OUT,
}
_RETRY_SECONDS = 0.2

_T = TypeVar("_T")


class Fenced(KafkaUnavailable):
    """Another process has taken the transactional id."""


class Transactor:
    """After any failure, ``claim`` again: that also aborts what was left open."""

    def __init__(self, network: Network, identity: str, topic: str) -> None:
        self._network = network
        self._identity = identity
        self._topic = topic
        self._coordinator = Coordinator(network, "transactional id", identity)
        self._producer = ProducerId()
        self._sequences: Counter[int] = Counter()

    async def claim(self) -> None:
        """Once this returns, the id's earlier holders have written all that they ever will."""
        error, producer = await self._coordinator.ask(
            lambda broker: requests.init_producer_id(broker, self._identity, _TIMEOUT_MS)
        )
        self._check(error)
        self._producer = producer
        self._sequences.clear()

    @asynccontextmanager
    async def transaction(self, partitions: Iterable[int]) -> AsyncIterator[None]:
        """Commits what is written inside it, unless that raises."""
        identity, producer, numbers = self._identity, self._producer, [*partitions]
        error, _ = await self._insist(
            lambda: self._coordinator.ask(
                lambda to: requests.add_partitions(to, identity, producer, self._topic, numbers)
            )
        )
        if error in _OF_THE_TOPIC:
            raise KafkaUnavailable(f"cannot write to {self._topic}: {explain_code(error)}")
        self._check(error)
        yield
        error, _ = await self._coordinator.ask(
            lambda broker: requests.commit_transaction(broker, identity, producer)
        )
        self._check(error)

    async def write(self, number: int, records: Sequence[Record]) -> int:
        """Write one batch to a partition, and return its first offset."""
        partition = Partition(self._topic, number)
        batch = requests.transactional_batch(self._producer, self._sequences[number], records)
        error, offset = await self._insist(lambda: self._produce(partition, batch))
        if error:
            kind = Fenced if error in _FENCED else KafkaUnavailable
            raise kind(f"cannot write to {name(partition)}: {explain_code(error)}")
        self._sequences[number] = (self._sequences[number] + len(records)) % 2**31
        return offset

    async def _insist(self, attempt: Callable[[], Awaitable[Reply[_T]]]) -> Reply[_T]:
        deadline = time.monotonic() + PATIENCE
        while (reply := await attempt()).error in _RETRIED and time.monotonic() < deadline:
            await asyncio.sleep(_RETRY_SECONDS)
            await self._network.refresh([self._topic])
        return reply

    async def _produce(self, partition: Partition, batch: Bytes) -> Reply[int]:
        if (leader := self._network.leader(partition)) is None:
            return Reply(Code.LEADER_NOT_AVAILABLE, -1)
        return await self._network.ask(
            leader,
            lambda broker: requests.produce_in_transaction(
                broker, self._identity, partition, batch, _ACK_WAIT_MS
            ),
            _ACK_WAIT_MS / 1000 + PATIENCE,
            producing=True,
        )

    def _check(self, error: int) -> None:
        if error in _FENCED:
            raise Fenced(f"another process has taken the transactional id {self._identity}")
        if error:
            raise self._coordinator.refusal(error)
