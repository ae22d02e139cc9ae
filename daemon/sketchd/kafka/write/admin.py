"""Creating a topic, and reading its settings."""

from collections.abc import Iterable, Mapping

from sketchd.kafka.diagnosis import KafkaUnavailable, explain_code
from sketchd.kafka.network import Network
from sketchd.kafka.protocol.internals import CreateTopics, DescribeConfigs

_MOST_REPLICAS = 3
_WAIT_MS = 4000
_TOPIC = 2
_NOT_AUTHORIZED, _EXISTS, _NOT_CONTROLLER = 29, 36, 41


async def create_topic(
    network: Network, topic: str, partitions: int, settings: Mapping[str, str]
) -> bool:
    """Returns whether this call made it. It gets three replicas, or one on each broker."""
    brokers = (await network.ask_any(lambda broker: broker.metadata([]))).brokers
    replicas, error = min(_MOST_REPLICAS, len(brokers)), _NOT_CONTROLLER
    request = CreateTopics(
        [(topic, partitions, replicas, [], [*settings.items()])], _WAIT_MS, False
    )
    # Under ZooKeeper, only the controller creates topics.
    for address in brokers:
        response = await network.ask(address, lambda broker: broker.send(request))
        if (error := response.topic_errors[0][1]) != _NOT_CONTROLLER:
            break
    if error and error != _EXISTS:
        raise KafkaUnavailable(explain_code(error))
    return not error


async def topic_settings(network: Network, topic: str, keys: Iterable[str]) -> dict[str, str]:
    """Empty if sketchd's user may not see them."""
    request = DescribeConfigs([(_TOPIC, topic, [*keys])])
    response = await network.ask_any(lambda broker: broker.send(request))
    error, *_, entries = response.resources[0]
    if error and error != _NOT_AUTHORIZED:
        raise KafkaUnavailable(f"topic {topic}: {explain_code(error)}")
    return {key: value for key, value, *_ in entries}
