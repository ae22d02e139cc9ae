"""The store of a process that shares the work: the shards it is given, saved in a topic."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

import structlog

from sketchd.checkpoints.segments import Segments
from sketchd.engine.checkpointer import Checkpointer
from sketchd.engine.consumer import Consumer
from sketchd.engine.state_thread import StateThread
from sketchd.engine.topics import describe, partitions_of
from sketchd.errors import SketchdError
from sketchd.kafka.batch import Partition
from sketchd.kafka.cluster import Cluster, KafkaUnavailable
from sketchd.kafka.group.membership import Membership
from sketchd.kafka.network import stop
from sketchd.metrics import health
from sketchd.monitors.offsets import Cursor, OffsetTracker
from sketchd.monitors.shard import Shard
from sketchd.pipeline.pipeline import Pipeline
from sketchd.pipeline.rejections import Throttle
from sketchd.pipeline.served_state import ServedState
from sketchd.replicas.follower import Follower
from sketchd.replicas.ownership import Ownership
from sketchd.replicas.role import Role
from sketchd.replicas.state_topic import Misfit, StateTopic, UnusableShard
from sketchd.replicas.view import Mark, View

log = structlog.get_logger()

_RETRY_SECONDS = 1.0
_WATCH_SECONDS = 5.0


class Replica:
    _consumer: Consumer
    _checkpointer: Checkpointer

    def __init__(
        self, pipeline: Pipeline, state_thread: StateThread, cluster: Cluster, role: Role
    ) -> None:
        settings = pipeline.plan.config.checkpoint
        self._pipeline = pipeline
        self._cluster = cluster
        self._role = role
        self._topic = topic = StateTopic(cluster, str(settings.topic), settings.shards)
        self._membership = Membership(
            cluster.network,
            topic.name,
            topic.shards,
            settings.session_timeout,
            before_rebalance=lambda: self._checkpointer.checkpoint(),
        )
        self._view = view = View(pipeline)
        self._follower = Follower(topic, pipeline, state_thread, view)
        self._ownership = Ownership(
            topic, self._membership, pipeline, state_thread, view if role.serves else None
        )
        self._session: list[asyncio.Task[None]] = []
        self._problem: str | None = "the state topic has not been read yet"
        self._throttle = Throttle()

    @asynccontextmanager
    async def opened(self, consumer: Consumer, checkpointer: Checkpointer) -> AsyncIterator[None]:
        self._consumer, self._checkpointer = consumer, checkpointer
        try:
            yield
        finally:
            await stop(self._session)
            await self._membership.leave()

    async def run(self) -> None:
        while self._problem:
            try:
                await self._start()
                self._problem = None
            except KafkaUnavailable as error:
                self._note(error)
                await asyncio.sleep(_RETRY_SECONDS)
        async with asyncio.TaskGroup() as group:
            if self._role.counts:
                # The session outlasts this task, so that the last checkpoint precedes the handover.
                self._session.append(asyncio.create_task(self._membership.run()))
                group.create_task(self._ownership.run(self._consumer, self._checkpointer))
            if self._role.serves:
                group.create_task(self._follower.run())
            await self._watch()

    async def _start(self) -> None:
        await self._topic.prepare()
        # If partitions were added to raise `shards`, only the first one shows it.
        try:
            await self._topic.manifest(0)
        except Misfit:
            raise
        except UnusableShard:
            pass  # the shard's owner reports it, and the other shards are counted meanwhile
        self._view.floor = await self._floor()

    async def _floor(self) -> Mark:
        """A view shows only checkpoints, which never go back. Live state can be ahead of them."""
        plan = self._pipeline.plan
        topics = await describe(self._cluster, plan) if self._role is Role.ALL else {}
        ends = await self._cluster.log_ends(partitions_of(topics))
        cursors = {partition: Cursor(end) for partition, end in ends.items()}
        ids = {name: topic.id for name, topic in topics.items()}
        return Mark(OffsetTracker(cursors, ids), self._pipeline.wall())

    async def _watch(self) -> None:
        """If the topic is deleted, make it again: the owners then fill it from their memory."""
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            for task in filter(asyncio.Task.done, self._session):
                task.result()
            try:
                await self._topic.prepare()
                self._problem = None
            except SketchdError as error:
                self._note(error)

    def _note(self, error: SketchdError) -> None:
        self._problem = str(error)
        if self._cluster.up and self._throttle.admit(self._problem, self._pipeline.wall()):
            log.error("cannot use the state topic", cause=self._problem)

    def segments(self, number: int) -> Segments:
        return self._ownership.leases[number].segments()

    async def save(self, shard: Shard, time: int, pieces: list[bytes]) -> None:
        await self._ownership.leases[shard.number].save(shard, time, pieces)

    async def renew(self, shard: Shard, time: int) -> None:
        await self._ownership.leases[shard.number].save(shard, time, None)

    async def commit(self, offsets: Mapping[Partition, int]) -> None:
        await self._cluster.commit(offsets, self._membership.identity)

    def served_state(self) -> ServedState:
        pipeline = self._pipeline
        if self._role.serves:
            served = self._view.served_state()
        else:
            served = ServedState.of(pipeline)._replace(serving=False)
        owned = [
            health.SHARD_OWNED.sample(number in pipeline.shards, shard=str(number))
            for number in range(self._topic.shards)
        ]
        hindrances = [*self._hindrances(), *served.hindrances]
        return served._replace(health=[*served.health, *owned], hindrances=hindrances)

    def _hindrances(self) -> list[str]:
        problems = [self._problem, self._membership.problem]
        problems += {**self._follower.problems, **self._ownership.problems}.values()
        if self._role.counts and self._membership.assigned is None:
            problems.append("the group has not handed out the shards yet")
        problems += (f"shard {number} is not loaded yet" for number in self._ownership.wanting)
        return [*dict.fromkeys(filter(None, problems))]
