"""Running a configuration over records in memory, with a clock that the test moves."""

import json
from pathlib import Path
from textwrap import dedent

from sketchd.checkpoints.format import Checkpoint, encode
from sketchd.config.loader import parse
from sketchd.pipeline.offline import Offline
from sketchd.pipeline.plan import Plan
from streamsketch import Estimate, Items

NOW = 1_800_000_000_000


def plan_of(yaml, directory=Path(), previous=None):
    """Without `streams`, the configuration has one stream, `events`, whose time is `ts`."""
    text = dedent(yaml)
    if "streams:" not in text:
        text += "\nstreams: {events: {time: ts}}\n"
    return Plan(parse(text.encode(), directory / "sketchd.yaml"), previous)


class Run:
    def __init__(self, yaml, directory=Path(), now=NOW):
        self.now = now
        self.offline = Offline(plan_of(yaml, directory), lambda: self.now)
        self.pipeline = self.offline.pipeline

    def batch(self, records, stream="events", partition=0):
        """A record is bytes, or a dict, which is at `now` unless it has a `ts`."""
        values = [
            each if isinstance(each, bytes) else json.dumps({"ts": self.now, **each}).encode()
            for each in records
        ]
        return self.offline.batch(stream, Items(values), partition)

    def feed(self, records, stream=None, partition=0, batch_size=10_000):
        stream, records = stream or next(iter(self.pipeline.plan.topics)), list(records)
        for start in range(0, len(records), batch_size):
            batch = self.batch(records[start : start + batch_size], stream, partition)
            self.offline.count(stream, batch)
        return self

    def restart(self):
        """Replace the state with what its checkpoints hold."""
        for shard in list(self.pipeline.shards.values()):
            stored = Checkpoint(b"".join(encode(shard, self.now)))
            self.pipeline.adopt(stored.restore(self.pipeline.plan.installed))
        return self

    def edit(self, yaml, stopped=False):
        """Take another configuration, live or by way of the checkpoints."""
        plan = plan_of(yaml, previous=self.pipeline.plan)
        if stopped:
            self.pipeline.plan = plan
            return self.restart()
        self.pipeline.replan(plan)
        return self

    def wait(self, milliseconds):
        """Let time pass, with no records."""
        self.now += milliseconds
        self.pipeline.tidy()
        return self

    def snapshot(self, finished=True):
        snapshot = self.offline.report(finished=finished)
        assert all(monitor.ready for monitor in snapshot.monitors), "a monitor failed to report"
        for shard in self.pipeline.shards.values():
            assert not any(state.skipped["internal_error"] for state in shard.monitors.values())
        return snapshot

    def samples(self, name, **labels):
        return [
            sample
            for sample in self.snapshot().samples()
            if sample.family.name == name and labels.items() <= sample.labels.items()
        ]

    def value(self, name, **labels):
        (sample,) = self.samples(name, **labels)
        return sample.value

    def estimate(self, name, **labels):
        (sample,) = self.samples(name, **labels)
        return Estimate(sample.value, *sample.bounds)

    def skipped(self, monitor):
        samples = self.samples("sketchd_records_skipped_total", monitor=monitor)
        return {sample.labels["reason"]: sample.value for sample in samples}

    def details(self, monitor):
        return next(each.details for each in self.snapshot().monitors if each.name == monitor)
