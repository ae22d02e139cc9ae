"""What the first release left behind, opened without building that release."""

import os
import shutil
import uuid

from typer.testing import CliRunner

from sketchd.checkpoints.directory import Directory
from sketchd.checkpoints.format import encode
from sketchd.cli import app
from sketchd.metrics.exposition import render
from sketchd.replicas.lease import ShardLease
from streamsketch import Items
from tests.integration.upgrades import golden
from tests.support import released
from tests.support.daemon import Metrics
from tests.support.offline import Run
from tests.support.replicas import state_topic
from tests.support.upgrade import BEFORE, STEPS, Shop, check_exact, check_same


def served(run):
    return Metrics(render(run.snapshot(finished=False)).decode())


def check_life_after(run, stored, yaml):
    shop = Shop(stored["start"])
    for (stream, number), records in shop.grow(BEFORE).items():
        run.offline.batch(stream, Items([b""] * len(records)), number)  # only moves the offsets on
    check_same(Metrics(stored["served"]), served(run))
    check_same(Metrics(stored["served"]), served(run.restart()))
    for total in STEPS:
        parts = shop.grow(total)
        run.wait(max(shop.newest - run.now, 0))
        for (stream, number), records in parts.items():
            run.feed(records, stream, number)
        check_exact(shop, served(run.restart()), run.now)
        if total == STEPS[1]:
            edited = served(run.edit(yaml.replace("[5m, 30m", "[5m, 10m, 30m")))
            assert edited.select("sketchd_distinct", window="10m")
            check_exact(shop, edited, run.now)


def stored_directory(path):
    stored = golden.load("directory")
    path.mkdir()
    for name, text in stored["files"].items():
        (path / name).write_bytes(bytes.fromhex(text))
    return stored


def opened(stored, path):
    run = Run(stored["configuration"], now=stored["now"])
    run.pipeline.adopt(Directory(path).load(run.pipeline.plan.installed)[0])
    return run


def test_a_directory_opens_whole_and_goes_on(tmp_path):
    stored = stored_directory(tmp_path / "state")
    check_life_after(opened(stored, tmp_path / "state"), stored, stored["configuration"])


def test_a_kill_at_any_step_of_the_first_checkpoint_loses_nothing(tmp_path, monkeypatch):
    stored, left = stored_directory(state := tmp_path / "state"), []
    run, directory = opened(stored, state), Directory(state)
    monkeypatch.setattr(
        os, "fsync", lambda _: left.append(shutil.copytree(state, tmp_path / str(len(left))))
    )
    directory.save(encode(run.pipeline.shards[0], run.now, directory.segments()))
    assert len(left) >= 2
    for path in left:
        check_same(Metrics(stored["served"]), served(opened(stored, path)))


async def test_a_topic_opens_whole_and_goes_on(kafka):
    stored = golden.load("topic")
    yaml = f"checkpoint: {{topic: state, shards: {golden.SHARDS}}}\n{stored['configuration']}"
    run = Run(yaml, now=stored["now"])
    async with state_topic(kafka, f"state-{uuid.uuid4().hex[:12]}", golden.SHARDS) as topic:
        for number, newest in enumerate(stored["partitions"]):
            at = {
                offset: {"key": key, "value": bytes.fromhex(text)}
                for key, (offset, text) in newest.items()
            }
            # Tombstones stand in for commit markers, and for what compaction removes.
            records = [at.get(n, {"key": "chunk/0/99", "value": None}) for n in range(max(at) + 1)]
            kafka.produce(topic.name, records, number)
            for _ in ("the old format", "the new one over it"):
                lease = ShardLease(topic, number, lambda _: True)
                run.pipeline.adopt(shard := await lease.begin(run.pipeline.plan.installed))
                await lease.save(shard, run.now, [*encode(shard, run.now, lease.segments())])
    check_life_after(run, stored, yaml)


def test_every_configuration_that_it_shipped_still_checks(tmp_path):
    released.extract(tmp_path, "config")
    files = sorted(tmp_path.glob("config/*.yaml"))
    assert len(files) == 4
    for file in files:
        result = CliRunner().invoke(app, ["check", str(file)])
        assert result.exit_code == 0, (file.name, result.output, result.exception)
