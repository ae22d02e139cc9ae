"""The daemon's life: restore, serve and count, then save."""

import asyncio
import signal
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

import structlog

from sketchd.engine.checkpointer import Checkpointer
from sketchd.engine.consumer import Consumer
from sketchd.engine.outbox import Outbox
from sketchd.engine.reloader import Reloader
from sketchd.engine.solo import solo
from sketchd.engine.state_thread import StateThread
from sketchd.engine.store import Mode
from sketchd.errors import SketchdError, UsageError
from sketchd.kafka.cluster import Cluster
from sketchd.kafka.network import stop
from sketchd.metrics import health
from sketchd.metrics.snapshot import Snapshot
from sketchd.pipeline.pipeline import Pipeline
from sketchd.pipeline.plan import Plan
from sketchd.pipeline.query import pasts
from sketchd.pipeline.report import report
from sketchd.replicas.replica import Replica
from sketchd.replicas.role import Role
from sketchd.serve.past import Past
from sketchd.serve.server import HttpServer

log = structlog.get_logger()

T = TypeVar("T")

_VERSION = version("sketchd")


def _mode(pipeline: Pipeline, state_thread: StateThread, cluster: Cluster, role: Role) -> Mode:
    if pipeline.plan.config.checkpoint.topic is not None:
        replica = Replica(pipeline, state_thread, cluster, role)
        return Mode(shards=replica, store=replica, served_state=replica.served_state)
    if role is not Role.ALL:
        raise UsageError(f"--role {role} is for replicas: set checkpoint.topic, or leave it out")
    return solo(pipeline, state_thread, cluster)


class Daemon:
    """Use it as ``async with Daemon(path, plan) as daemon``. Leaving saves the state."""

    def __init__(self, path: Path, plan: Plan, role: Role = Role.ALL) -> None:
        config = plan.config
        self._pipeline = pipeline = Pipeline(plan)
        self._state_thread = state_thread = StateThread()
        self._cluster = cluster = Cluster(config.kafka)
        mode = _mode(pipeline, state_thread, cluster, role)
        self._shards, self._served_state = mode.shards, mode.served_state
        self._producer = cluster.producer()
        outbox = Outbox(pipeline.outbox, self._producer)
        self._checkpointer = Checkpointer(pipeline, state_thread, outbox, cluster, mode)
        self._consumer = Consumer(
            cluster, pipeline, state_thread, outbox, self._checkpointer.checkpoint
        )
        self._exits = AsyncExitStack()
        self._has_caught_up = False
        self._ended = asyncio.Event()
        self._failure: Exception | None = None
        self.reloader = Reloader(path, plan, self._replan)
        self.server = HttpServer(config.http, self)

    async def __aenter__(self) -> "Daemon":
        """Start the parts in this order. They stop in the reverse one."""
        async with AsyncExitStack() as exits:
            start = exits.enter_async_context
            await start(self._resources())
            await start(self._shards.opened(self._consumer, self._checkpointer))
            await start(self._http_server())
            exits.push_async_callback(self._save_last_checkpoint)
            await start(self._consumer.running())
            await start(self._background_tasks())
            self._exits = exits.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._exits.aclose()

    async def run_until_signalled(self) -> None:
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGHUP, self.reloader.ask)
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._ended.set)
        async with self:
            await self._ended.wait()
        if self._failure:
            raise self._failure

    @asynccontextmanager
    async def _resources(self) -> AsyncIterator[None]:
        """The state thread and the connections, which each open when they are first used."""
        async with AsyncExitStack() as exits:
            exits.callback(self._state_thread.close)
            exits.push_async_callback(self._cluster.close)
            exits.push_async_callback(self._close_decoders)
            yield

    @asynccontextmanager
    async def _http_server(self) -> AsyncIterator[None]:
        await self.server.start()
        try:
            yield
        finally:
            await self.server.close()

    @asynccontextmanager
    async def _background_tasks(self) -> AsyncIterator[None]:
        work = (self._checkpointer.run(), self.reloader.run(), self._keep_shards())
        tasks = [asyncio.create_task(each) for each in work]
        try:
            yield
        finally:
            await stop(tasks)

    async def _keep_shards(self) -> None:
        try:
            await self._shards.run()
        except Exception as error:
            self._failure = error
            self._ended.set()

    async def _replan(self, plan: Plan) -> None:
        async with self._consumer.paused():
            replaced = {*self._pipeline.plan.decoders.values()} - {*plan.decoders.values()}
            await self._state_thread.call(self._pipeline.replan, plan)
        for decoder in replaced:
            await decoder.close()

    async def _save_last_checkpoint(self) -> None:
        if not await self._checkpointer.checkpoint():
            raise SketchdError(
                "the last checkpoint could not be saved. The next start goes on from the one "
                "before it, and reads the rest again from Kafka."
            )
        await self._checkpointer.commit()
        log.info("saved the state and stopped")

    async def _close_decoders(self) -> None:
        for decoder in self._pipeline.plan.decoders.values():
            await decoder.close()

    async def snapshot(self, details: bool = False) -> Snapshot:
        snapshot = await self._state_thread.call_next(
            lambda: report(self._pipeline, details, self._served_state())
        )
        own = [
            health.BUILD_INFO.sample(1, version=_VERSION),
            health.KAFKA_UP.sample(self._cluster.up),
            health.CHECKPOINT_TIME.sample(self._checkpointer.last_success / 1000),
            health.RELOAD_SUCCESSFUL.sample(self.reloader.successful),
            health.RESTART_NEEDED.sample(self.reloader.restart_needed),
        ]
        for topic, count in sorted(self._producer.refused.items()):
            own.append(health.FORWARD_REFUSED.sample(count, topic=topic))
        return snapshot._replace(health=[*snapshot.health, *own])

    async def on_state_thread(self, job: Callable[[], T]) -> T:
        return await self._state_thread.call(job)

    def pasts(self) -> dict[str, Past]:
        return pasts(self._pipeline, self._served_state())

    async def hindrances(self) -> list[str]:
        if problem := self._cluster.problem:
            return [f"Kafka is out of reach: {problem}"]
        reasons = [f"the topic {topic} does not exist" for topic in sorted(self._consumer.missing)]
        reasons += filter(None, (each.problem for each in self._pipeline.plan.decoders.values()))
        reasons += (await self._state_thread.call(self._served_state)).hindrances
        return reasons + await self._state_thread.call(self._catching_up)

    async def remarks(self) -> list[str]:
        return [*(await self._state_thread.call(self._served_state)).remarks]

    def _catching_up(self) -> list[str]:
        """A monitor that an edit adds does not count: all replicas would turn unready at once."""
        backlog, behind = self._consumer.backlog, set()
        for _, (stream, tracker, monitor) in self._pipeline.subscriptions():
            if monitor is None and (backlog is None or not tracker.reached(backlog)):
                behind.add(f"the stream {stream} is catching up")
            elif monitor and not self._has_caught_up and not tracker.caught_up:
                behind.add(f"the monitor {monitor.name} is catching up")
        self._has_caught_up |= bool(self._pipeline.shards) and not behind
        return sorted(behind)
