"""Asking the broker that is in charge of a group, or of a transactional id."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

from sketchd.kafka.diagnosis import KafkaUnavailable, explain_code
from sketchd.kafka.network import PATIENCE, Network
from sketchd.kafka.protocol import requests
from sketchd.kafka.protocol.codes import COORDINATOR_MOVING, Code
from sketchd.kafka.protocol.connection import Connection
from sketchd.kafka.protocol.lookups import Address
from sketchd.kafka.protocol.requests import CoordinatorKind, Reply

_ELSEWHERE = (Code.COORDINATOR_NOT_AVAILABLE, Code.NOT_COORDINATOR)
# KIP-98: the markers of the last transaction are still being written.
_RETRIED = COORDINATOR_MOVING | {Code.CONCURRENT_TRANSACTIONS}
_LONGEST_PAUSE = 0.5
_ADVICE: dict[int, str] = {
    Code.COORDINATOR_NOT_AVAILABLE: "no broker coordinates it: if that lasts, the cluster has "
    "fewer brokers than its offsets.topic.replication.factor or "
    "transaction.state.log.replication.factor",
    Code.INCONSISTENT_GROUP_PROTOCOL: "consumers that are not sketchd use it: set another "
    "kafka.group_id",
    Code.INVALID_SESSION_TIMEOUT: "the brokers do not allow this checkpoint.session_timeout: see "
    "their group.min.session.timeout.ms and group.max.session.timeout.ms",
    Code.INVALID_TRANSACTION_TIMEOUT: "the brokers' transaction.max.timeout.ms is under five "
    "minutes",
    Code.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: "sketchd's user is not authorized: grant it Write "
    "on the transactional id",
}

_T = TypeVar("_T")


class Coordinator:
    def __init__(self, network: Network, kind: CoordinatorKind, key: str) -> None:
        self._network = network
        self._kind = kind
        self._key = key
        self._address: Address | None = None

    async def ask(
        self, request: Callable[[Connection], Awaitable[Reply[_T]]], patience: float = PATIENCE
    ) -> Reply[_T]:
        """The reply, once the coordinator is found and free. Raises KafkaUnavailable."""
        deadline, pause = time.monotonic() + 2 * PATIENCE, 0.01
        while True:
            # It is looked for again after any failure to answer.
            address, self._address = self._address, None
            error, address = (0, address) if address else await self._find()
            if not error:
                reply = await self._network.ask(address, request, patience)
                error = reply.error
                self._address = None if error in _ELSEWHERE else address
                if error not in _RETRIED:
                    return reply
            if time.monotonic() > deadline or error not in _RETRIED:
                raise self.refusal(error)
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def refusal(self, error: int) -> KafkaUnavailable:
        cause = _ADVICE.get(error) or explain_code(error)
        return KafkaUnavailable(f"{self._kind} {self._key}: {cause}")

    async def _find(self) -> Reply[Address]:
        return await self._network.ask_any(
            lambda broker: requests.find_coordinator(broker, self._kind, self._key)
        )
