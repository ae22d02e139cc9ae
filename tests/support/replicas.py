"""Replicas as processes, which share a state topic and a group of their own."""

import uuid
from contextlib import ExitStack

from tests.support.daemon import Daemon


class Fleet(ExitStack):
    """Leaving it kills every replica."""

    def __init__(self, directory, kafka, yaml, shards, kafka_keys=None, **checkpoint):
        super().__init__()
        self.topic = checkpoint.pop("topic", None) or f"state-{uuid.uuid4().hex[:12]}"
        self.group = f"group-{self.topic}"
        self.shards = shards
        self.members = []
        self._directory, self._kafka, self._yaml = directory, kafka, yaml
        self._kafka_keys = {"group_id": self.group, **(kafka_keys or {})}
        self._checkpoint = {"topic": self.topic, "shards": shards, "session_timeout": "3s"}
        self._checkpoint |= checkpoint

    def prepare(self, role="all", yaml=None):
        """A replica that has its configuration and is not running."""
        directory = self._directory / f"{self.topic}-{len(self.members)}"
        sections = self._kafka_keys, self._checkpoint
        daemon = Daemon(
            directory, self._kafka, yaml or self._yaml, *sections, arguments=["--role", role]
        )
        daemon.log.touch()
        self.members.append(daemon)
        return self.push(daemon)

    def add(self, role="all", yaml=None):
        return self.prepare(role, yaml).start(wait=False)

    def settle(self, *workers):
        """Wait until these replicas count every shard, each once and in even shares."""

        def settled():
            shares = [owned(each) for each in workers]
            whole = sorted(shard for share in shares for shard in share) == [*range(self.shards)]
            return whole and max(map(len, shares)) - min(map(len, shares)) <= 1

        workers[0].wait_until(settled)


def owned(daemon):
    shards = daemon.metrics().by("shard", "sketchd_shard_owned")
    return {int(shard) for shard, value in shards.items() if value}


def shard_states(metrics):
    return {state: n for state, n in metrics.by("state", "sketchd_view_shards").items() if n}
