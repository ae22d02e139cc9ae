"""Connections to the brokers, what they last said of the cluster, and whether all is well."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Hashable, Iterable
from typing import Any, TypeVar

import structlog

from sketchd.kafka.batch import Partition
from sketchd.kafka.diagnosis import KafkaUnavailable, explain, explain_code
from sketchd.kafka.protocol.internals import Address, Connection, TopicMetadata
from sketchd.kafka.security import client_options
from sketchd.kafka.settings import KafkaSettings

PATIENCE = 5.0
"""Seconds of silence after which a broker is taken to be gone."""

_HEAD_START = 0.5
_TROUBLE_LIFETIME = 30.0
_LOG_INTERVAL = 60.0
_TOPIC_NOT_AUTHORIZED = 29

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
        self._idle: dict[Address, list[Connection]] = {}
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

    def leader(self, partition: Partition) -> Address | None:
        topic = self.topics.get(partition.topic)
        return topic.leaders.get(partition.number) if topic else None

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
    ) -> _T:
        """Make a request of one broker, on a connection that nothing else is waiting on."""
        while True:
            idle = self._idle.get(address)
            reused = bool(idle)
            connection = idle.pop() if idle else await self.connect(address)
            try:
                async with asyncio.timeout(patience):
                    answer = await request(connection)
            except BaseException as error:
                connection.close()
                if not isinstance(error, Exception):
                    raise
                # Brokers close connections that are idle, or whose login has expired.
                if not reused or isinstance(error, TimeoutError):
                    raise self.explain(error, address) from None
            else:
                if self._closed:
                    connection.close()
                else:
                    self._idle.setdefault(address, []).append(connection)
                return answer

    async def ask_any(self, request: Callable[[Connection], Awaitable[_T]]) -> _T:
        """Ask the broker that answered last, and all others too if it fails or is slow."""

        async def attempt(address: Address) -> tuple[Address, _T]:
            return address, await self.ask(address, request)

        first = self._informant or self._bootstrap[0]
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
                        self._informant, answer = task.result()
                        self._unreachable = None
                        self._log(None)
                        return answer
        finally:
            await stop(tasks)
        problems = sorted({str(task.exception()) for task in tasks})
        self._unreachable = "; ".join(problems[:3])
        self._log(self._unreachable)
        raise KafkaUnavailable(self._unreachable)

    async def refresh(self, topics: Iterable[str]) -> dict[str, TopicMetadata]:
        """Look the topics up, and return those that exist."""
        names = sorted(set(topics))
        metadata = await self.ask_any(lambda connection: connection.metadata(names))
        self._brokers = metadata.brokers or self._brokers
        self._close_idle(self._idle.keys() - {*self._brokers, self._informant})
        self.topics |= metadata.topics
        for name, topic in metadata.topics.items():
            denied = topic.error == _TOPIC_NOT_AUTHORIZED
            self.report(name, f"topic {name}: {explain_code(topic.error)}" if denied else None)
        return {name: topic for name, topic in metadata.topics.items() if topic.leaders}

    def doubt_informant(self) -> None:
        """Ask another broker next time: one that is cut off from the rest names stale leaders."""
        if self._informant in self._brokers:
            self._informant = self._brokers[self._brokers.index(self._informant) - 1]

    def close(self) -> None:
        self._closed = True
        self._close_idle(list(self._idle))

    def _close_idle(self, addresses: Iterable[Address]) -> None:
        for address in addresses:
            for connection in self._idle.pop(address):
                connection.close()
