"""Where the shop's records go: a broker inside this process, or a real one."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError, UnknownTopicOrPartitionError

from sketchd.demo.shop import TOPIC
from sketchd.errors import SketchdError, UsageError

_PATIENCE_SECONDS = 30


@contextmanager
def embedded_broker() -> Iterator[str]:
    """The address of librdkafka's mock broker, which listens on loopback and has the topic."""
    try:
        from confluent_kafka import Producer
    except ImportError:
        raise UsageError("the demo's broker needs an extra: pip install 'sketchd[demo]'") from None
    # The broker lives as long as this client, and creates a topic when it is asked about one.
    owner = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (broker,) = owner.list_topics(TOPIC, timeout=_PATIENCE_SECONDS).brokers.values()
    yield f"{broker.host}:{broker.port}"
    del owner


@asynccontextmanager
async def sender(servers: Sequence[str]) -> AsyncIterator[Callable[[list[bytes]], Awaitable[None]]]:
    """A function that returns once the broker has the records."""
    producer = AIOKafkaProducer(
        bootstrap_servers=[*servers],
        compression_type="lz4",
        linger_ms=20,
        request_timeout_ms=1000 * _PATIENCE_SECONDS,
    )

    async def send(records: list[bytes]) -> None:
        await asyncio.gather(*[await producer.send(TOPIC, record) for record in records])

    try:
        await producer.start()
        yield send
    except UnknownTopicOrPartitionError:
        raise SketchdError(f"there is no topic {TOPIC}: create it first") from None
    except KafkaError as error:
        problem = f"cannot send to {', '.join(servers)} ({type(error).__name__})"
        raise SketchdError(f"{problem}: is a broker there, with no TLS or login?") from None
    finally:
        with suppress(TimeoutError, KafkaError):
            async with asyncio.timeout(5):
                await producer.stop()
