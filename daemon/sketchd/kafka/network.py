"""Connections to the brokers, what they last said of the cluster, and whether all is well."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Hashable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

import structlog

from sketchd.kafka import topology
from sketchd.kafka.batch import Partition
from sketchd.kafka.diagnosis import HungUp, KafkaUnavailable, explain, explain_code, is_hang_up
from sketchd.kafka.lineage import NO_EPOCH
from sketchd.kafka.protocol.codes import Code
from sketchd.kafka.protocol.connection import Connection
from sketchd.kafka.protocol.lookups import Address, Metadata, PartitionMetadata, TopicMetadata
from sketchd.kafka.security import client_options
from sketchd.kafka.settings import KafkaSettings

PATIENCE = 5.0
"""Seconds of silence after which a broker is taken to be gone."""

_HEAD_START = 0.5
_TROUBLE_LIFETIME = 30.0
_LOG_INTERVAL = 60.0
_WITNESSES = 4
_WITNESS_SECONDS = 2.0
_UNKNOWN_PARTITION = PartitionMetadata(None, NO_EPOCH, {})

_T = TypeVar("_T")

log = structlog.get_logger()


async def stop(tasks: Iterable[asyncio.Task[Any]]) -> None:
    """Cancel tasks and wait for them, whatever they end with."""
    tasks = list(tasks)
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


def _parse(address: str) -> Address:
    host, _, port = address.rpartition(":")
    return Address(host.strip("[]"), int(port))


class Network:
    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
        self.topics: dict[str, TopicMetadata] = {}
        self._bootstrap = [_parse(address) for address in settings.bootstrap_servers]
        self._brokers: list[Address] = []
        self._informant: Address | None = None
        self._idle: dict[tuple[Address, bool], list[Connection]] = {}
        self._options: dict[str, Any] | None = None
        self._unreachable: str | None = "not connected yet"
        self._troubles: dict[Hashable, tuple[str, float]] = {}
        self._logged: dict[str, float] = {}
        self._closed = False

    @property
    def problem(self) -> str | None:
        now = time.monotonic()
        current = (text for text, until in list(self._troubles.values()) if until > now)
        return self._unreachable or next(current, None)

    def report(self, source: Hashable, trouble: str | None) -> None:
        """Note what keeps ``source`` from working. It is forgotten unless it is reported again."""
        if trouble is not None:
            self._troubles[source] = (trouble, time.monotonic() + _TROUBLE_LIFETIME)
        elif self._troubles.pop(source, None) is None:
            return
        self._log(trouble)

    def forget(self, source: Hashable) -> None:
        """Drop the trouble of something that has closed, which is no sign of recovery."""
        self._troubles.pop(source, None)

    def _log(self, trouble: str | None) -> None:
        now = time.monotonic()
        if trouble and now >= self._logged.get(trouble, 0):
            self._logged = {text: at for text, at in self._logged.items() if at > now}
            self._logged[trouble] = now + _LOG_INTERVAL
            log.warning("Kafka is unavailable; retrying", problem=trouble)
        elif self._logged and self.problem is None:
            self._logged.clear()
            log.info("Kafka is available again")

    def partition(self, partition: Partition) -> PartitionMetadata:
        topic = self.topics.get(partition.topic)
        return (topic and topic.partitions.get(partition.number)) or _UNKNOWN_PARTITION

    def leader(self, partition: Partition) -> Address | None:
        return self.partition(partition).leader

    def explain(self, error: Exception, address: Address) -> KafkaUnavailable:
        return KafkaUnavailable(explain(error, address, self.settings))

    async def connect(self, address: Address) -> Connection:
        """A connection that is the caller's to close."""
        self._options = self._options or client_options(self.settings)
        connection = Connection(address, self._options)
        try:
            async with asyncio.timeout(PATIENCE):
                await connection.open()
        except Exception as error:
            self._options = None  # A password or a certificate may have been replaced.
            raise self.explain(error, address) from None
        return connection

    async def ask(
        self,
        address: Address,
        request: Callable[[Connection], Awaitable[_T]],
        patience: float = PATIENCE,
        producing: bool = False,
    ) -> _T:
        """Make a request of one broker, on a connection that nothing else is waiting on.

        Producing has connections of its own, so that its quota holds up no heartbeat.
        """
        while True:
            idle = self._idle.get((address, producing))
            reused = bool(idle)
            connection = idle.pop() if idle else await self.connect(address)
            try:
                if throttled := connection.throttled_for:
                    await asyncio.sleep(throttled)
                async with asyncio.timeout(patience):
                    answer = await request(connection)
            except BaseException as error:
                connection.close()
                if not isinstance(error, Exception):
                    raise
                # Brokers close connections that are idle, or whose login has expired.
                if not reused or isinstance(error, TimeoutError):
                    kind = HungUp if is_hang_up(error) else KafkaUnavailable
                    raise kind(explain(error, address, self.settings)) from None
            else:
                if self._closed:
                    connection.close()
                else:
                    self._idle.setdefault((address, producing), []).append(connection)
                return answer

    async def ask_any(self, request: Callable[[Connection], Awaitable[_T]]) -> _T:
        """Ask the broker that answered last, and all others too if it fails or is slow."""
        return (await self._ask_from(self._informant or self._bootstrap[0], request))[1]

    async def _ask_from(
        self, first: Address, request: Callable[[Connection], Awaitable[_T]]
    ) -> tuple[Address, _T]:
        async def attempt(address: Address) -> tuple[Address, _T]:
            return address, await self.ask(address, request)

        tasks = [asyncio.create_task(attempt(first))]
        try:
            done, _ = await asyncio.wait(tasks, timeout=_HEAD_START)
            if not done or tasks[0].exception():
                others = {*self._brokers, *self._bootstrap} - {first}
                tasks += [asyncio.create_task(attempt(address)) for address in others]
            waiting = set(tasks)
            while waiting:
                done, waiting = await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED)
                for task in done:
                    if not task.exception():
                        self._informant, _ = task.result()
                        self._unreachable = None
                        self._log(None)
                        return task.result()
        finally:
            await stop(tasks)
        problems = sorted({str(task.exception()) for task in tasks})
        self._unreachable = "; ".join(problems[:3])
        self._log(self._unreachable)
        raise KafkaUnavailable(self._unreachable)

    async def refresh(self, topics: Iterable[str]) -> dict[str, TopicMetadata]:
        """Look the topics up, and return those that exist.

        The brokers are asked in turn. One that is cut off from the controller goes on naming
        itself as leader, and only another can tell.
        """
        names = sorted(set(topics))
        turns = self._in_turn()
        first = turns[0] if turns else self._bootstrap[0]
        informant, metadata = await self._ask_from(first, lambda broker: broker.metadata(names))
        self._brokers = metadata.brokers or self._brokers
        answers, complete = [metadata], False
        if any(topology.is_news(self.topics.get(n), each) for n, each in metadata.topics.items()):
            answers, complete = await self._corroborate(names, informant, metadata)
        self._close_idle(but={*self._brokers, informant})
        for name in names:
            if told := [answer.topics[name] for answer in answers if name in answer.topics]:
                topic = self.topics[name] = topology.settle(self.topics.get(name), told, complete)
                denied = topic.error == Code.TOPIC_AUTHORIZATION_FAILED
                self.report(name, f"topic {name}: {explain_code(topic.error)}" if denied else None)
        known = {name: self.topics[name] for name in names if name in self.topics}
        return {name: topic for name, topic in known.items() if topic.partitions}

    def _in_turn(self) -> list[Address]:
        """The brokers, from the one after the last that answered."""
        after = self._brokers.index(self._informant) + 1 if self._informant in self._brokers else 0
        return self._brokers[after:] + self._brokers[:after]

    async def _corroborate(
        self, names: list[str], informant: Address, metadata: Metadata
    ) -> tuple[list[Metadata], bool]:
        """What the trustworthy of a few brokers say, and whether all of the few have answered."""
        others = [address for address in self._in_turn() if address != informant][:_WITNESSES]
        answers = {informant: metadata}

        async def hear(address: Address) -> None:
            with suppress(KafkaUnavailable, TimeoutError):
                async with asyncio.timeout(_WITNESS_SECONDS):
                    answers[address] = await self.ask(address, lambda to: to.metadata(names))

        await asyncio.gather(*map(hear, others))
        return topology.trusted(answers), len(answers) > len(others)

    def close(self) -> None:
        self._closed = True
        self._close_idle(but=set())

    def _close_idle(self, but: set[Address]) -> None:
        for key in [key for key in self._idle if key[0] not in but]:
            for connection in self._idle.pop(key):
                connection.close()
