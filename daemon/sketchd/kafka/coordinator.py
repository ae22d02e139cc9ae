"""Asking the broker that is in charge of a group, or of a transactional id."""

import asyncio
import time
from collections.abc import Callable
from operator import attrgetter
from typing import Any, Literal

from sketchd.kafka.diagnosis import KafkaUnavailable, explain_code
from sketchd.kafka.network import PATIENCE, Network
from sketchd.kafka.protocol.internals import FindCoordinator
from sketchd.kafka.protocol.lookups import Address

_KINDS = ("group", "transactional id")
_LOADING, _UNAVAILABLE, _MOVED, _BUSY = 14, 15, 16, 51
_LONGEST_PAUSE = 0.5
_ADVICE = {
    _UNAVAILABLE: "no broker coordinates it: if that lasts, the cluster has fewer brokers than its "
    "offsets.topic.replication.factor or transaction.state.log.replication.factor",
    23: "consumers that are not sketchd use it: set another kafka.group_id",
    26: "the brokers do not allow this checkpoint.session_timeout: see their "
    "group.min.session.timeout.ms and group.max.session.timeout.ms",
    50: "the brokers' transaction.max.timeout.ms is under five minutes",
    53: "sketchd's user is not authorized: grant it Write on the transactional id",
}


class Coordinator:
    def __init__(
        self, network: Network, kind: Literal["group", "transactional id"], key: str
    ) -> None:
        self._network = network
        self._kind = kind
        self._key = key
        self._address: Address | None = None

    async def ask(
        self,
        request: Any,
        patience: float = PATIENCE,
        error_of: Callable[[Any], int] = attrgetter("error_code"),
    ) -> Any:
        """The response, once the coordinator is found and free. Raises KafkaUnavailable."""
        deadline, pause = time.monotonic() + 2 * PATIENCE, 0.01
        while True:
            address, self._address = self._address, None
            error, address = (0, address) if address else await self._find()
            if not error:
                response = await self._network.ask(address, lambda to: to.send(request), patience)
                error = error_of(response)
                self._address = None if error in (_UNAVAILABLE, _MOVED) else address
                if self._address and error not in (_LOADING, _BUSY):
                    return response
            if time.monotonic() > deadline or error not in (_LOADING, _UNAVAILABLE, _MOVED, _BUSY):
                raise self.refusal(error)
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def refusal(self, error: int) -> KafkaUnavailable:
        cause = _ADVICE.get(error) or explain_code(error)
        return KafkaUnavailable(f"{self._kind} {self._key}: {cause}")

    async def _find(self) -> tuple[int, Address]:
        request = FindCoordinator(self._key, _KINDS.index(self._kind))
        found = await self._network.ask_any(lambda broker: broker.send(request))
        return found.error_code, Address(found.host, found.port)
