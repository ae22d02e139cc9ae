"""Taking up and giving up shards as the consumer group says."""

import asyncio
from contextlib import suppress

import structlog

from sketchd.engine.checkpointer import Checkpointer
from sketchd.engine.consumer import Consumer
from sketchd.engine.state_thread import StateThread
from sketchd.engine.store import origins
from sketchd.errors import SketchdError
from sketchd.kafka.group.membership import Membership
from sketchd.monitors.shard import Shard
from sketchd.pipeline.pipeline import Pipeline
from sketchd.pipeline.rejections import Throttle
from sketchd.replicas.lease import ShardLease
from sketchd.replicas.state_topic import StateTopic
from sketchd.replicas.view import View

log = structlog.get_logger()

_POLL_SECONDS = 1.0
_RETRY_SECONDS = 3.0


class Ownership:
    def __init__(
        self,
        topic: StateTopic,
        membership: Membership,
        pipeline: Pipeline,
        state_thread: StateThread,
        view: View | None,
    ) -> None:
        self.leases: dict[int, ShardLease] = {}
        self.problems: dict[int, str] = {}
        self._topic = topic
        self._membership = membership
        self._pipeline = pipeline
        self._state_thread = state_thread
        self._view = view
        self._throttle = Throttle()

    @property
    def wanting(self) -> list[int]:
        """The shards that are assigned and not yet counted."""
        # Also called on the state thread, while the event loop changes the leases. The copy is one
        # step under the GIL, and a loop over the dict itself is not.
        held = {number for number, lease in [*self.leases.items()] if not lease.lost}
        return sorted((self._membership.assigned or frozenset()) - held)

    async def run(self, consumer: Consumer, checkpointer: Checkpointer) -> None:
        was_behind, plan = False, self._pipeline.plan
        while True:
            with suppress(TimeoutError):
                pause = _RETRY_SECONDS if self.problems else _POLL_SECONDS
                async with asyncio.timeout(pause):
                    await self._membership.changed.wait()
            was_behind, plan = was_behind or plan is not self._pipeline.plan, self._pipeline.plan
            self._membership.changed.clear()
            if gone := self._gone():
                async with consumer.paused(), checkpointer.paused():
                    await self._give_up(gone, checkpointer)
            if begun := await self._begin():
                async with consumer.paused(), checkpointer.paused():
                    await self._take_up(begun)
                was_behind = True
            elif await self._state_thread.call(self._is_behind):
                was_behind = True
            elif was_behind:
                # The others serve a shard only from a checkpoint in which it has caught up.
                was_behind = not await checkpointer.checkpoint()

    def _gone(self) -> list[int]:
        assigned = self._membership.assigned or ()
        return [n for n, lease in self.leases.items() if lease.lost or n not in assigned]

    async def _give_up(self, numbers: list[int], checkpointer: Checkpointer) -> None:
        await self._state_thread.call(self._release, numbers)
        for number in numbers:
            checkpointer.forget(number)
            if self.leases.pop(number).lost and self._membership.surely_holds(number):
                log.warning(
                    "another process wrote a shard that is ours, and it will be loaded again. "
                    "If this goes on, see that all replicas have the same kafka.group_id",
                    shard=number,
                )
        log.info("gave up shards", shards=numbers)

    def _release(self, numbers: list[int]) -> None:
        if self._view:
            self._view.offer_own(self._pipeline.wall())
        for number in numbers:
            del self._pipeline.shards[number]

    async def _begin(self) -> list[tuple[ShardLease, Shard]]:
        """Load while the other shards go on counting. One that fails is tried again."""
        plan, begun, problems = self._pipeline.plan, [], {}
        for number in filter(self._membership.surely_holds, self.wanting):
            if number in self.leases:
                continue
            lease = ShardLease(self._topic, number, self._membership.surely_holds)
            try:
                shard = await lease.begin(plan.installed)
            except SketchdError as error:
                problems[number] = str(error)
                if self._throttle.admit(str(error), self._pipeline.wall()):
                    log.error("cannot take up a shard", shard=number, cause=str(error))
            else:
                begun.append((lease, shard or Shard(number, self._topic.shards)))
        self.problems = problems
        # A monitor that an edit has just added was left out of what was restored.
        return begun if plan is self._pipeline.plan else []

    async def _take_up(self, begun: list[tuple[ShardLease, Shard]]) -> None:
        for lease, shard in begun:
            self.leases[shard.number] = lease
            await self._state_thread.call(self._adopt, shard)

    def _adopt(self, shard: Shard) -> None:
        self._pipeline.adopt(shard)
        log.info("took up a shard", shard=shard.number, **origins(shard))
        if self._view:
            self._view.offer_own(self._pipeline.wall())

    def _is_behind(self) -> bool:
        return not all(
            subscription.tracker.caught_up for _, subscription in self._pipeline.subscriptions()
        )
