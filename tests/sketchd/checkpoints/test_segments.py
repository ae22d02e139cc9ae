"""Lasting panes in a directory's segments."""

import errno
import itertools
import os
import shutil

import pytest

from sketchd.checkpoints.directory import Directory
from sketchd.checkpoints.format import Checkpoint, encode
from sketchd.checkpoints.segments import Segments
from sketchd.errors import SketchdError
from sketchd.monitors.timeline.pane import Blob
from tests.support.history import History, check_cost_follows_change, check_size_is_bounded, panes


class InDirectory:
    def __init__(self, path):
        self.directory = Directory(path)
        path.mkdir(exist_ok=True)

    def files(self, pattern="*"):
        found = self.directory.path.rglob(pattern)
        return {file: file.stat() for file in found if file.is_file()}

    def segments(self):
        return {*self.files("segments/*")}

    async def save(self, run):
        before = {(file, each.st_ino) for file, each in self.files().items()}
        self.directory.save(encode(run.shard.copy(), run.now, self.directory.segments()))
        after = self.files().items()
        return sum(each.st_size for file, each in after if (file, each.st_ino) not in before)

    async def load(self, run):
        return Directory(self.directory.path).load(run.pipeline.plan.installed)[0]

    async def size(self):
        return sum(each.st_size for each in self.files().values())


@pytest.fixture
def store(tmp_path):
    return InDirectory(tmp_path / "state")


def flip(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)


async def test_a_checkpoint_costs_what_changed_however_long_the_history(store):
    await check_cost_follows_change(store)


async def test_what_is_stored_stays_bounded_as_panes_age(store):
    await check_size_is_bounded(store)


def test_segments_stay_few_and_each_byte_is_written_a_few_times():
    blobs, held, written = [], set(), 0
    for _ in range(400):
        blobs.append(Blob(bytes(20_000)))
        (segments := Segments(held)).place(blobs)
        held = segments.used
        written += sum(len(data) for each in segments.new.values() for data in each)
        assert len(held) <= 50
    assert 399 * 20_000 <= written < 3 * 400 * 20_000


async def test_a_large_state_is_cut_into_segments_that_are_not_rewritten(store, monkeypatch):
    monkeypatch.setattr("sketchd.checkpoints.segments._FULL_BYTES", 15_000)
    monkeypatch.setattr("sketchd.checkpoints.segments._MANY", 4)
    await store.save(run := History(days=20))
    first = store.segments()
    assert len(first) >= 9 and all(file.stat().st_size < 30_000 for file in first)
    for _ in range(2):
        await store.save(run)
    assert first <= store.segments()
    assert panes(await store.load(run)) == panes(run.shard)


@pytest.mark.parametrize("harm", [flip, os.unlink, lambda file: file.write_bytes(b"")])
async def test_a_bad_segment_costs_the_checkpoints_that_need_it_and_no_file(store, harm):
    await store.save(run := History(days=20))
    earlier, (shared,) = panes(run.shard), store.segments()
    await store.save(run.day().day().day().day())
    (newest,) = store.segments() - {shared}
    harm(newest)
    assert panes(await store.load(run)) == earlier

    backup = shared.read_bytes()
    harm(shared)
    before = store.files().keys()
    with pytest.raises(SketchdError, match=rf"(?s)every checkpoint is damaged.*{shared.name}"):
        await store.load(run)
    assert store.files().keys() == before
    shared.write_bytes(backup)
    assert panes(await store.load(run)) == earlier


async def test_a_segment_that_is_deleted_under_a_running_process_is_written_again(store):
    await store.save(run := History(days=20))
    shutil.rmtree(store.directory.path / "segments")
    await store.save(run)
    assert panes(await store.load(run)) == panes(run.shard)


async def test_a_full_disk_or_a_kill_at_any_step_leaves_a_whole_checkpoint(store, monkeypatch):
    await store.save(run := History(days=20))
    earlier, killed = panes(run.shard), InDirectory(store.directory.path.with_name("killed"))
    later = panes(run.day().day().day().day().shard)
    for fatal in itertools.count():

        def sync(_, steps=iter(range(fatal))):  # noqa: B008
            if next(steps, None) is None:
                shutil.rmtree(killed.directory.path)
                shutil.copytree(store.directory.path, killed.directory.path)
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", sync)
        before = store.files().keys()
        try:
            await store.save(run)
            break
        except OSError:
            found = panes(await store.load(run))
            assert panes(await killed.load(run)) == found
            # A failed checkpoint gives back the room that it took.
            assert found == later or (found, store.files().keys()) == (earlier, before)
    assert fatal >= 4
    assert panes(await store.load(run)) == later


def test_the_segments_of_states_that_are_not_wanted_are_not_missing():
    run, first = History(days=20), Segments()
    b"".join(encode(run.shard, run.now, first))
    run.edit(run.yaml.replace("type: top", "type: top, where: {item: {ne: x}}"))
    run.hours(20)
    checkpoint = Checkpoint(b"".join(encode(run.shard, run.now, second := Segments(first.used))))
    assert checkpoint.missing == first.used | second.new.keys()
    checkpoint.keep_only(run.pipeline.plan.installed)
    assert checkpoint.missing == second.new.keys()
    for number, blobs in second.new.items():
        checkpoint.provide(number, b"".join(blobs))
    shard = checkpoint.restore(run.pipeline.plan.installed)
    assert (panes(shard), shard.set_aside) == (panes(run.shard), [])
