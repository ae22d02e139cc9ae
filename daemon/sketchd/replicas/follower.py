"""Bringing the other replicas' newest checkpoints into the view."""

import asyncio
from typing import NamedTuple

import structlog

from sketchd.engine.state_thread import StateThread
from sketchd.kafka.cluster import KafkaUnavailable
from sketchd.monitors.shard import Shard
from sketchd.pipeline.pipeline import Pipeline
from sketchd.pipeline.plan import Plan
from sketchd.pipeline.rejections import Throttle
from sketchd.replicas.manifest import Copy, Progress, catch_up
from sketchd.replicas.state_topic import Restored, StateTopic, UnusableShard
from sketchd.replicas.view import View

log = structlog.get_logger()

_POLL_SECONDS = 1.0
_AT_ONCE = 2
"""Each load holds a shard twice over, as bytes and as state."""


class _Loaded(NamedTuple):
    topic_id: str | None
    plan: Plan
    end: int
    copy: Copy | None
    """None if the newest checkpoint could not be used."""
    restored: Restored


class Follower:
    """It asks for the newest only, so a slow reader skips checkpoints and never falls behind."""

    def __init__(
        self, topic: StateTopic, pipeline: Pipeline, state_thread: StateThread, view: View
    ) -> None:
        self.problems: dict[int, str] = {}
        """By shard. The state thread reads it by copying it, which is one step under the GIL."""
        self._topic = topic
        self._pipeline = pipeline
        self._state_thread = state_thread
        self._view = view
        self._loaded: dict[int, _Loaded] = {}
        self._refused: dict[int, tuple[str | None, int]] = {}
        self._turns = asyncio.Semaphore(_AT_ONCE)
        self._throttle = Throttle()

    async def run(self) -> None:
        while True:
            # The state thread changes this dict. The copy is one step under the GIL.
            own = {*self._pipeline.shards}
            for number in own:
                self._loaded.pop(number, None)
                self.problems.pop(number, None)
            try:
                ends = await self._topic.ends({*range(self._topic.shards)} - own)
            except KafkaUnavailable:
                ends = {}
            await asyncio.gather(*(self._follow(*each) for each in ends.items()))
            interval = self._pipeline.plan.config.checkpoint.interval / 1000
            await asyncio.sleep(min(_POLL_SECONDS, interval / 2))

    async def _follow(self, number: int, end: int) -> None:
        if self._refused.get(number) == (self._topic.info.id, end):
            return
        try:
            async with self._turns:
                await self._load(number, end)
        except (KafkaUnavailable, UnusableShard) as error:
            self.problems[number] = str(error)
            if isinstance(error, UnusableShard):
                self._refused[number] = self._topic.info.id, end
            if self._throttle.admit(str(error), self._pipeline.wall()):
                log.warning("cannot load a shard's checkpoint", shard=number, cause=str(error))
        else:
            self.problems.pop(number, None)

    async def _load(self, number: int, end: int) -> None:
        source = self._topic.info.id, self._pipeline.plan
        last = self._loaded.get(number)
        known = last.restored.known if last else {}
        last = last if last and (last.topic_id, last.plan) == source else None
        if (last and last.end == end) or not (manifest := await self._topic.manifest(number, end)):
            return
        if last and [last.copy] == manifest.copies[:1]:
            restored = last.restored._replace(time=manifest.time)
        else:
            restored = await self._topic.follow(number, manifest, source[1].installed, known)
        shard, time, _ = restored
        copy = manifest.copies[0] if time == manifest.time else None
        self._loaded[number] = _Loaded(*source, end, copy, restored)
        await self._state_thread.call(self._offer, shard, time, source[1], manifest.progress)

    def _offer(self, shard: Shard, time: int, plan: Plan, progress: list[Progress]) -> None:
        catch_up(shard, plan.installed, progress)
        self._view.offer(shard, time)
