"""The assignor that the group's leader runs: balanced, and sticky as in KIP-54."""

from collections.abc import Mapping

import msgspec

NAME = "sketchd-sticky"


class Subscription(msgspec.Struct, rename={"owned": "held"}):
    """What a member tells the group's leader. Members of different releases exchange it."""

    topic: str
    partitions: int
    owned: list[int]
    generation: int
    """In which it was assigned what it owns."""


def assign(subscriptions: Mapping[str, Subscription]) -> dict[str, tuple[str, list[int]]]:
    """Each member's topic and partitions. Deployments that share a group are assigned apart."""
    deployments: dict[tuple[str, int], dict[str, Subscription]] = {}
    for member, each in subscriptions.items():
        deployments.setdefault((each.topic, each.partitions), {})[member] = each
    return {
        member: (topic, numbers)
        for (topic, partitions), members in deployments.items()
        for member, numbers in balance(members, partitions).items()
    }


def balance(members: Mapping[str, Subscription], partitions: int) -> dict[str, list[int]]:
    """Move as few partitions as an even split allows. Of two owners, the later one keeps."""
    unassigned, kept = set(range(partitions)), {}
    for member in sorted(members, key=lambda member: (-members[member].generation, member)):
        kept[member] = sorted(unassigned.intersection(members[member].owned))
        unassigned.difference_update(kept[member])
    least, extra = divmod(partitions, len(kept))
    fullest_first = sorted(kept, key=lambda member: -len(kept[member]))
    quotas = {member: least + (rank < extra) for rank, member in enumerate(fullest_first)}
    for member, quota in quotas.items():
        unassigned.update(kept[member][quota:])
        del kept[member][quota:]
    free = iter(sorted(unassigned))
    return {
        member: sorted(kept[member] + [next(free) for _ in range(quota - len(kept[member]))])
        for member, quota in quotas.items()
    }
