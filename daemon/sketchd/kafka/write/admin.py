"""Creating a topic, and reading its settings."""

import asyncio
import time
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

from sketchd.kafka.diagnosis import KafkaUnavailable, explain_code
from sketchd.kafka.network import PATIENCE, Network
from sketchd.kafka.protocol import requests
from sketchd.kafka.protocol.codes import Code
from sketchd.kafka.protocol.connection import Connection, Unsupported
from sketchd.kafka.protocol.lookups import Address
from sketchd.kafka.protocol.requests import Reply

_MOST_REPLICAS = 3
_WAIT_MS = 4000
_RETRY_SECONDS = 0.1
_SETTINGS_REFUSED = (Code.POLICY_VIOLATION, Code.INVALID_CONFIG)  # KIP-108
_HIDDEN = (Code.TOPIC_AUTHORIZATION_FAILED, Code.CLUSTER_AUTHORIZATION_FAILED)


async def create_topic(
    network: Network, topic: str, partitions: int, choices: Sequence[Mapping[str, str]]
) -> bool:
    """Returns whether this call made it, with the first settings that the cluster allows.

    It gets three replicas, or one on each broker of a smaller cluster. A broker that is down is
    not listed, but still counts if it holds a replica of any topic.
    """
    metadata = await network.ask_any(lambda broker: broker.metadata(None))
    fewest = min(_MOST_REPLICAS, max(len(metadata.nodes), 1))
    for settings in choices:
        for replicas in range(_MOST_REPLICAS, fewest - 1, -1):
            error, message = await _create(
                network, metadata.brokers, topic, partitions, replicas, settings
            )
            if error != Code.INVALID_REPLICATION_FACTOR:
                break
        if error not in _SETTINGS_REFUSED:
            break
    if error == Code.INVALID_REPLICATION_FACTOR:
        up = len(metadata.brokers)
        raise KafkaUnavailable(f"it should have {fewest} replicas, and the brokers up are {up}")
    if error in _SETTINGS_REFUSED:
        raise KafkaUnavailable(f"the cluster refuses it ({message.rstrip('.')})")
    # A creation that has timed out goes on.
    if error not in (Code.NONE, Code.TOPIC_ALREADY_EXISTS, Code.REQUEST_TIMED_OUT):
        raise KafkaUnavailable(explain_code(error))
    return error != Code.TOPIC_ALREADY_EXISTS


async def _create(
    network: Network,
    brokers: list[Address],
    topic: str,
    partitions: int,
    replicas: int,
    settings: Mapping[str, str],
) -> Reply[str]:
    reply = Reply(Code.NOT_CONTROLLER, "")
    # Under ZooKeeper, only the controller creates topics (until KIP-590).
    for address in brokers:
        reply = await network.ask(
            address,
            lambda to: requests.create_topic(to, topic, partitions, replicas, settings, _WAIT_MS),
        )
        if reply.error != Code.NOT_CONTROLLER:
            break
    return reply


async def topic_settings(network: Network, topic: str, keys: Iterable[str]) -> dict[str, str]:
    """Those of them that the cluster shows to sketchd's user."""
    deadline = time.monotonic() + PATIENCE
    while True:
        error, found = await network.ask_any(partial(_describe, topic=topic, keys=[*keys]))
        if not error or error in _HIDDEN:
            return found
        # This broker may not have heard of a new topic yet.
        if error != Code.UNKNOWN_TOPIC_OR_PARTITION or time.monotonic() > deadline:
            raise KafkaUnavailable(f"topic {topic}: {explain_code(error)}")
        await asyncio.sleep(_RETRY_SECONDS)


async def _describe(broker: Connection, topic: str, keys: list[str]) -> Reply[dict[str, str]]:
    try:
        return await requests.describe_settings(broker, topic, keys)
    except Unsupported:
        return Reply(Code.NONE, {})
