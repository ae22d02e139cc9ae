"""Which answer to believe when brokers disagree about a topic.

A broker that is cut off from the controller still serves clients, with the metadata that it last
had. Leader epochs order what is said of one topic (KIP-320). Nothing orders topic ids, so that a
topic has come, gone or been re-created is checked with other brokers.
"""

from collections.abc import Mapping

from sketchd.kafka.protocol.lookups import Address, Metadata, TopicMetadata


def _is_same(one: TopicMetadata, other: TopicMetadata) -> bool:
    return bool(one.partitions) == bool(other.partitions) and one.id == other.id


def _goes_back(known: TopicMetadata, told: TopicMetadata) -> bool:
    return any(
        number not in told.partitions or told.partitions[number].epoch < partition.epoch
        for number, partition in known.partitions.items()
    )


def is_news(known: TopicMetadata | None, told: TopicMetadata) -> bool:
    """Whether one broker's word is too little."""
    if known is None or not _is_same(known, told):
        return True
    return told.id is None and _goes_back(known, told)


def trusted(answers: Mapping[Address, Metadata]) -> list[Metadata]:
    """Leave out each broker that another no longer lists: the controller has fenced it."""
    listed = [
        answer
        for address, answer in answers.items()
        if all(address in other.brokers for other in answers.values())
    ]
    return listed or [*answers.values()]


def settle(known: TopicMetadata | None, told: list[TopicMetadata], complete: bool) -> TopicMetadata:
    """What to go by from now on. ``complete`` says that every broker asked has answered."""
    existing = [each for each in told if each.partitions]
    if not existing:
        return told[0]
    same = [each for each in existing if known and _is_same(known, each)]
    if known is None or not same:
        return _newest([each for each in existing if each.id == existing[0].id])
    # With no id to tell by, a re-created topic shows as epochs that have gone back everywhere.
    if known.id is None and complete and all(_goes_back(known, each) for each in same):
        return _newest(same)
    return _newest([known, *same])


def _newest(versions: list[TopicMetadata]) -> TopicMetadata:
    """Each partition as of its highest epoch, and among equals as last told."""
    partitions = dict(versions[0].partitions)
    for version in versions[1:]:
        for number, partition in version.partitions.items():
            if number not in partitions or partition.epoch >= partitions[number].epoch:
                partitions[number] = partition
    return versions[-1]._replace(partitions=partitions)
