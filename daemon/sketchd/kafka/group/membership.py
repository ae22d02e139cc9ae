"""A place in a consumer group, through which Kafka hands out the partitions of one topic."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress

import msgspec
import structlog

from sketchd.kafka.coordinator import Coordinator
from sketchd.kafka.diagnosis import KafkaUnavailable
from sketchd.kafka.network import PATIENCE, Network, stop
from sketchd.kafka.protocol.internals import (
    Heartbeat,
    JoinGroup,
    LeaveGroup,
    MemberAssignment,
    Subscription,
    SyncGroup,
)

log = structlog.get_logger()

_ASSIGNOR = "sketchd-sticky"
_REBALANCE_SECONDS = 60
_BEAT_SECONDS = 0.5
_RETRY_SECONDS = 1.0
_LEAVE_SECONDS = 2.0
_OLD_GENERATION, _UNKNOWN_MEMBER, _REBALANCING, _ID_REQUIRED = 22, 25, 27, 79


class Bid(msgspec.Struct):
    """What a member tells the group's leader."""

    topic: str
    partitions: int
    held: list[int]
    generation: int


def deal(bids: Mapping[str, Bid], partitions: int) -> dict[str, list[int]]:
    """Even shares that move as little as they can. Of two holders, the more recent one keeps."""
    free, hands = set(range(partitions)), {}
    for member in sorted(bids, key=lambda member: (-bids[member].generation, member)):
        hands[member] = sorted(free.intersection(bids[member].held))
        free.difference_update(hands[member])
    least, extra = divmod(partitions, len(hands))
    fullest_first = sorted(hands, key=lambda member: -len(hands[member]))
    shares = {member: least + (rank < extra) for rank, member in enumerate(fullest_first)}
    for member, share in shares.items():
        free.update(hands[member][share:])
    pile = iter(sorted(free))
    return {
        member: sorted(hand[:share] + [next(pile) for _ in range(share - len(hand))])
        for member, share in shares.items()
        for hand in [hands[member]]
    }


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
        """The partitions given at the last rebalance; None before the first."""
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
    def identity(self) -> tuple[int, str]:
        return self._generation, self._id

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
                    await self._coordinator.ask(LeaveGroup(self._group, self._id))

    async def _beat(self) -> bool:
        sent = time.monotonic()
        response = await self._coordinator.ask(Heartbeat(self._group, *self.identity))
        return self._stands(response.error_code, sent)

    def _stands(self, error: int, sent: float) -> bool:
        if error not in (0, _OLD_GENERATION, _UNKNOWN_MEMBER, _REBALANCING):
            raise self._coordinator.refusal(error)
        self._sure_until = 0 if error else sent + self._session_ms / 1000
        self._id = "" if error == _UNKNOWN_MEMBER else self._id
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
        bid = Bid(self._topic, self._partitions, sorted(self.assigned or ()), self._generation)
        subscription = Subscription(0, [self._topic], msgspec.json.encode(bid))
        offer = [(_ASSIGNOR, subscription.encode())]
        timeouts = self._session_ms, _REBALANCE_SECONDS * 1000
        request = JoinGroup(self._group, *timeouts, self._id, None, "consumer", offer)
        joined = await self._coordinator.ask(request, _REBALANCE_SECONDS + PATIENCE)
        if joined.error_code == _ID_REQUIRED:
            self._id = joined.member_id
            return False
        if joined.error_code:
            return self._stands(joined.error_code, 0)
        self._id, sent = joined.member_id, time.monotonic()
        shares = _assign({member: metadata for member, *_, metadata in joined.members})
        request = SyncGroup(self._group, joined.generation_id, self._id, None, shares)
        synced = await self._coordinator.ask(request, _REBALANCE_SECONDS + PATIENCE)
        if not self._stands(synced.error_code, sent):
            return False
        given = MemberAssignment.decode(synced.member_assignment).assignment
        self._generation = joined.generation_id
        self.assigned = frozenset(number for _, numbers in given for number in numbers)
        self.changed.set()
        return True


def _assign(subscriptions: Mapping[str, bytes]) -> list[tuple[str, bytes]]:
    """Only the leader is told of any members. Deployments that share a group are dealt apart."""
    tables: dict[tuple[str, int], dict[str, Bid]] = {}
    for member, subscription in subscriptions.items():
        bid = msgspec.json.decode(Subscription.decode(subscription).user_data, type=Bid)
        tables.setdefault((bid.topic, bid.partitions), {})[member] = bid
    shares = {
        member: MemberAssignment(0, [(topic, hand)], b"")
        for (topic, partitions), bids in tables.items()
        for member, hand in deal(bids, partitions).items()
    }
    return [(member, share.encode()) for member, share in shares.items()]
