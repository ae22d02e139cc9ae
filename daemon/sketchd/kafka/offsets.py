"""Where partitions start and end."""

import asyncio
import time
from collections.abc import Iterable
from functools import partial

from sketchd.kafka.batch import Partition
from sketchd.kafka.diagnosis import KafkaUnavailable, explain_code
from sketchd.kafka.network import PATIENCE, Network
from sketchd.kafka.protocol.codes import Code
from sketchd.kafka.protocol.connection import Connection
from sketchd.kafka.protocol.lookups import Address

END, START = -1, -2

_PAUSE = 0.2


async def list_offsets(
    network: Network, partitions: Iterable[Partition], at: int, committed: bool = True
) -> dict[Partition, int]:
    """The first offset at or after a time (-1 if none), or the log's ``START`` or ``END``.

    The end is the last stable offset if ``committed``, and else the high watermark.
    """
    waiting = set(partitions)
    found: dict[Partition, int] = {}
    deadline = time.monotonic() + PATIENCE
    while True:
        problem = "a broker leaves a partition out of its answer"
        routes: dict[Address, dict[Partition, tuple[int, int]]] = {}
        for partition in waiting:
            leader, epoch, _ = network.partition(partition)
            if leader:
                routes.setdefault(leader, {})[partition] = epoch, at
            else:
                problem = f"{name(partition)}: {why_leaderless(network, partition)}"
        asked = (
            network.ask(leader, partial(Connection.offsets, times=times, committed=committed))
            for leader, times in routes.items()
        )
        for answer in await asyncio.gather(*asked, return_exceptions=True):
            if isinstance(answer, BaseException):
                problem = str(answer)
                continue
            for partition, (error, offset, _) in answer.items():
                if error:
                    problem = f"{name(partition)}: {explain_code(error)}"
                else:
                    found[partition] = offset
        waiting -= found.keys()
        if not waiting:
            return found
        if time.monotonic() > deadline:
            raise KafkaUnavailable(problem)
        if all(partition.topic in network.topics for partition in waiting):
            await asyncio.sleep(_PAUSE)
        await network.refresh(partition.topic for partition in waiting)


def name(partition: Partition) -> str:
    return f"partition {partition.number} of {partition.topic}"


def why_leaderless(network: Network, partition: Partition) -> str:
    topic = network.topics.get(partition.topic)
    return explain_code(topic.error if topic and topic.error else Code.LEADER_NOT_AVAILABLE)
