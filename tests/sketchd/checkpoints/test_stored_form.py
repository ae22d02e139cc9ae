import json
import os
import struct

import pytest
from crc32c import crc32c

from sketchd.checkpoints.directory import Directory
from sketchd.checkpoints.format import VERSION, Checkpoint, DamagedCheckpoint, encode
from sketchd.errors import SketchdError
from tests.sketchd.checkpoints import golden
from tests.support.catalogue import TYPES
from tests.support.offline import NOW, Run

YAML = "monitors: {events: {type: count}}"
GOLDEN = sorted(golden.DIRECTORY.glob("v*"))


def stored(run):
    return b"".join(encode(run.pipeline.shards[0], NOW))


@pytest.fixture
def directory(tmp_path):
    directory = Directory(tmp_path / "state")
    directory.lock()
    yield directory
    directory.unlock()


def counted(directory):
    shard, _ = directory.load(Run(YAML).pipeline.plan.installed)
    return shard.streams["events"].tracker.position


@pytest.mark.parametrize("case", GOLDEN, ids=lambda case: case.name)
def test_a_checkpoint_of_any_release_opens_whole(case):
    run = Run((case / "sketchd.yaml").read_text())
    installed = run.pipeline.plan.installed
    shard = Checkpoint((case / "checkpoint.bin").read_bytes()).restore(installed)
    assert shard.monitors.keys() == installed.keys()
    run.pipeline.adopt(shard)
    # The panes of an older format may be merged in another order.
    found, older = golden.answers(run), not case.name.startswith(f"v{VERSION}-")
    for series, expected in json.loads((case / "answers.json").read_text()).items():
        if len(expected) == 3 and older:
            (value, lower, upper), (_, least, most) = found[series], expected
            slack = 1e-9 * max(abs(least), abs(most))
            assert least - slack <= value <= most + slack, series
            assert upper - lower <= 1.1 * (most - least) + slack, series
        elif older and series.startswith("sketchd_cluster"):
            assert found[series] == pytest.approx(expected, rel=0.25, abs=1), series
        else:
            assert found[series] == pytest.approx(expected), series


@pytest.mark.parametrize("stopped", [False, True])
def test_an_undo_brings_back_a_state_that_an_edit_made_with_the_upgrade_hid(stopped):
    case = golden.DIRECTORY / "v1-catalogue"
    released = (case / "sketchd.yaml").read_text()
    edited = released.replace("windows: [1m, all], panes: 3,", "windows: [1m, all], panes: 5,", 1)

    def upgraded(yaml):
        run, checkpoint = Run(yaml), Checkpoint((case / "checkpoint.bin").read_bytes())
        run.pipeline.adopt(checkpoint.restore(run.pipeline.plan.installed))
        return run

    def leaders(run):
        return [(each.labels, each.value) for each in run.samples("sketchd_top", monitor="top")]

    run = upgraded(edited).restart()
    assert not leaders(run)
    whole = leaders(upgraded(released))
    assert whole
    assert leaders(run.edit(released, stopped)) == whole
    assert leaders(run.edit(edited, stopped).restart()) == whole


def test_this_format_version_has_golden_files_with_every_monitor_type():
    current = [case for case in GOLDEN if case.name.startswith(f"v{VERSION}-")]
    plans = [Run((case / "sketchd.yaml").read_text()).pipeline.plan for case in current]
    assert {each.settings.type for plan in plans for each in plan.monitors.values()} == {*TYPES}


def test_any_flipped_bit_or_lost_tail_is_damage():
    data = stored(Run(YAML).feed([{}]))
    for place in range(len(data)):
        flipped = data[:place] + bytes([data[place] ^ 1 << place % 8]) + data[place + 1 :]
        for damaged in (flipped, data[:place]):
            with pytest.raises(DamagedCheckpoint):
                Checkpoint(damaged)


def test_two_generations_are_kept_and_a_damaged_one_is_not_one_of_them(directory):
    run = Run(YAML)
    for _ in range(3):
        directory.save([stored(run.feed([{}]))])
    previous, newest = sorted(directory.path.glob("*.bin"))
    assert counted(directory) == 3
    newest.write_bytes(b"")
    assert counted(directory) == 2
    directory.save([stored(run.feed([{}]))])
    assert previous.exists()
    assert newest.with_suffix(".damaged").exists()
    assert counted(directory) == 4


def test_a_newer_format_is_named_and_left_alone_though_an_older_one_could_be_read(directory):
    data = stored(Run(YAML))
    newer = data[:8] + struct.pack("<H", VERSION + 1) + data[10:-4]
    directory.save([data])
    directory.save([newer, struct.pack("<I", crc32c(newer))])
    before = {file: file.read_bytes() for file in directory.path.iterdir()}
    with pytest.raises(SketchdError, match=r"0002\.bin was written by a newer.*Upgrade sketchd"):
        counted(directory)
    assert {file: file.read_bytes() for file in directory.path.iterdir()} == before


def test_the_file_is_synced_before_it_has_its_name_and_the_directory_after(directory, monkeypatch):
    names_at_sync = []
    monkeypatch.setattr(
        os, "fsync", lambda _: names_at_sync.append([*directory.path.glob("*.bin")])
    )
    directory.save([b"data"])
    assert [len(names) for names in names_at_sync] == [0, 1]


def test_a_directory_that_cannot_be_made_says_which_key_to_change(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(SketchdError, match=r"Set checkpoint\.directory"):
        Directory(tmp_path / "file" / "state").lock()
