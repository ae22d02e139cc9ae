"""Membership of a consumer group, whose members are assigned the partitions of one topic."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

import msgspec
import structlog

from sketchd.kafka.coordinator import Coordinator
from sketchd.kafka.diagnosis import KafkaUnavailable
from sketchd.kafka.group import assignor
from sketchd.kafka.group.assignor import Subscription
from sketchd.kafka.network import PATIENCE, Network, stop
from sketchd.kafka.protocol import requests
from sketchd.kafka.protocol.codes import Code
from sketchd.kafka.protocol.requests import Member

log = structlog.get_logger()

_REBALANCE_SECONDS = 60
_BEAT_SECONDS = 0.5
_RETRY_SECONDS = 1.0
_LEAVE_SECONDS = 2.0
_MUST_REJOIN = (Code.ILLEGAL_GENERATION, Code.UNKNOWN_MEMBER_ID, Code.REBALANCE_IN_PROGRESS)


class Membership:
    def __init__(
        self,
        network: Network,
        topic: str,
        partitions: int,
        session_ms: int,
        before_rebalance: Callable[[], Awaitable[object]],
    ) -> None:
        self.assigned: frozenset[int] | None = None
        """The partitions given at the last rebalance; None before the first.

        The state thread reads it too, without a lock: it is only ever replaced whole.
        """
        self.changed = asyncio.Event()
        self.problem: str | None = None
        self._network = network
        self._group = network.settings.group_id
        self._coordinator = Coordinator(network, "group", self._group)
        self._topic, self._partitions = topic, partitions
        self._session_ms = session_ms
        self._before_rebalance = before_rebalance
        self._generation, self._id = -1, ""
        self._sure_until = 0.0

    @property
    def identity(self) -> Member:
        return Member(self._generation, self._id)

    def surely_holds(self, partition: int) -> bool:
        """False once the session may have run out, or a rebalance has begun."""
        return partition in (self.assigned or ()) and time.monotonic() < self._sure_until

    async def run(self) -> None:
        joined = False
        while True:
            try:
                if not joined:
                    joined = await self._join()
                elif await self._beat():
                    await asyncio.sleep(min(_BEAT_SECONDS, self._session_ms / 4000))
                else:
                    joined = False
                    await self._prepare()
                self.problem = None
            except KafkaUnavailable as error:
                if str(error) != self.problem and self._network.problem is None:
                    log.warning("cannot keep a place in the group; retrying", cause=str(error))
                self.problem = str(error)
                await asyncio.sleep(_RETRY_SECONDS)

    async def leave(self) -> None:
        """Let the others take over now, and not when the session runs out."""
        if self._id:
            with suppress(KafkaUnavailable, TimeoutError):
                async with asyncio.timeout(_LEAVE_SECONDS):
                    await self._coordinator.ask(
                        lambda broker: requests.leave_group(broker, self._group, self._id)
                    )

    async def _beat(self) -> bool:
        sent = time.monotonic()
        error, _ = await self._coordinator.ask(
            lambda broker: requests.heartbeat(broker, self._group, self.identity)
        )
        return self._stands(error, sent)

    def _stands(self, error: int, sent: float) -> bool:
        if error and error not in _MUST_REJOIN:
            raise self._coordinator.refusal(error)
        self._sure_until = 0 if error else sent + self._session_ms / 1000
        self._id = "" if error == Code.UNKNOWN_MEMBER_ID else self._id
        return not error

    async def _prepare(self) -> None:
        """Keep the session alive while the owner of this membership gets ready to hand over."""
        deadline = time.monotonic() + _REBALANCE_SECONDS / 2
        task = asyncio.ensure_future(self._before_rebalance())
        try:
            while not (await asyncio.wait([task], timeout=_BEAT_SECONDS))[0]:
                if time.monotonic() > deadline or not self._id:
                    break
                await self._beat()
        finally:
            await stop([task])

    async def _join(self) -> bool:
        owned = sorted(self.assigned or ())
        ours = Subscription(self._topic, self._partitions, owned, self._generation)
        timeouts, user_data = (
            (self._session_ms, _REBALANCE_SECONDS * 1000),
            msgspec.json.encode(ours),
        )
        error, (member, members) = await self._coordinator.ask(
            lambda broker: requests.join_group(
                broker, self._group, self._id, timeouts, assignor.NAME, self._topic, user_data
            ),
            _REBALANCE_SECONDS + PATIENCE,
        )
        if error == Code.MEMBER_ID_REQUIRED:  # KIP-394
            self._id = member.id
            return False
        if error:
            return self._stands(error, 0)
        self._id, sent = member.id, time.monotonic()
        assignments = assignor.assign(
            {name: msgspec.json.decode(data, type=Subscription) for name, data in members.items()}
        )
        error, numbers = await self._coordinator.ask(
            lambda broker: requests.sync_group(broker, self._group, member, assignments),
            _REBALANCE_SECONDS + PATIENCE,
        )
        if not self._stands(error, sent):
            return False
        self._generation, self.assigned = member.generation, frozenset(numbers)
        self.changed.set()
        return True
