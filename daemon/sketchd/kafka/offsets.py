"""Where partitions start and end."""

import asyncio
import time
from collections.abc import Iterable
from functools import partial

from sketchd.kafka.batch import Partition
from sketchd.kafka.diagnosis import KafkaUnavailable, explain_code
from sketchd.kafka.network import PATIENCE, Network
from sketchd.kafka.protocol.internals import Address, Connection

END, START = -1, -2
NO_LEADER = 5

_PAUSE = 0.2


async def list_offsets(
    network: Network, partitions: Iterable[Partition], at: int
) -> dict[Partition, int]:
    """The first offset at or after a time (-1 if none), ``START``, or the last stable ``END``."""
    waiting = set(partitions)
    found: dict[Partition, int] = {}
    deadline = time.monotonic() + PATIENCE
    while True:
        problem = ""
        routes: dict[Address, dict[Partition, int]] = {}
        for partition in waiting:
            if leader := network.leader(partition):
                routes.setdefault(leader, {})[partition] = at
            else:
                problem = f"{name(partition)}: {why_leaderless(network, partition)}"
        asked = (network.ask(to, partial(Connection.offsets, times=routes[to])) for to in routes)
        for answer in await asyncio.gather(*asked, return_exceptions=True):
            if isinstance(answer, BaseException):
                problem = str(answer)
                continue
            for partition, (error, offset) in answer.items():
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
    return explain_code(topic.error if topic and topic.error else NO_LEADER)
