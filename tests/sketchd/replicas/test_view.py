from msgspec.structs import replace

from sketchd.checkpoints.format import Checkpoint, encode
from sketchd.kafka.batch import Partition
from sketchd.monitors.offsets import Cursor, OffsetTracker
from sketchd.pipeline.pipeline import Pipeline
from sketchd.pipeline.report import report
from sketchd.replicas.manifest import catch_up, progress_of
from sketchd.replicas.view import Mark, View
from sketchd.settings import MINUTE, SECOND
from tests.support.offline import NOW, Run, plan_of

YAML = "checkpoint: {topic: state, shards: 2}\nmonitors: {all: {type: count, windows: [100s]}}"


class Viewer:
    """A process that owns nothing, and an owner of both shards whose checkpoints it is given."""

    def __init__(self, floor=None):
        self.owner = Run(YAML)
        self.pipeline = Pipeline(plan_of(YAML), lambda: self.owner.now)
        self.view = View(self.pipeline)
        self.view.floor = Mark(OffsetTracker(floor or {}), NOW)

    def checkpoint(self, number, topic_id="first", owner=None):
        owner = owner or self.owner
        owner.snapshot(finished=False)
        for _, reading in owner.pipeline.subscriptions():
            reading.tracker.topic_ids["events"] = topic_id
        data = b"".join(encode(owner.pipeline.shards[number], 0))
        return Checkpoint(data).restore(self.pipeline.plan.installed)

    def offer(self, *shards):
        for shard in shards:
            self.view.offer(shard, self.owner.now)

    def value(self, name, **labels):
        samples = report(self.pipeline, served=self.view.served_state()).samples()
        found = [s for s in samples if s.family.name == name and labels.items() <= s.labels.items()]
        return found[0].value if found else None

    @property
    def total(self):
        assert self.value("sketchd_records_total") == self.value("sketchd_events_total")
        return self.value("sketchd_events_total")


def test_nothing_is_served_until_every_shard_has_reached_where_the_logs_ended_at_the_start():
    viewer = Viewer(floor={Partition("events", 1): Cursor(4)})
    viewer.owner.feed([{}] * 2).feed([{}] * 3, partition=1)
    viewer.offer(viewer.checkpoint(0))
    assert (viewer.total, viewer.value("sketchd_view_shards", state="missing")) == (None, 1)
    viewer.offer(viewer.checkpoint(1))
    assert viewer.total is None
    assert viewer.view.served_state().hindrances == ["the shards have not all caught up"]
    viewer.owner.feed([{}], partition=1)
    viewer.offer(viewer.checkpoint(1))
    assert (viewer.total, viewer.view.served_state().hindrances) == (6, [])


def test_a_shard_that_has_moved_is_shown_as_it_was_until_its_successor_is_as_far_everywhere():
    viewer = Viewer()
    viewer.owner.feed([{}] * 5).feed([{}] * 5, partition=2)
    viewer.pipeline.shards[0] = viewer.checkpoint(0)
    viewer.offer(viewer.checkpoint(1))
    assert viewer.total == 10
    del viewer.pipeline.shards[0]

    successor = Run(YAML).feed([{}] * 4).feed([{}] * 20, partition=2)
    viewer.owner.now += 7 * SECOND
    viewer.offer(viewer.checkpoint(0, owner=successor))
    assert (viewer.total, viewer.value("sketchd_view_age_seconds", shard="0")) == (10, 7)
    viewer.offer(viewer.checkpoint(0, owner=successor.feed([{}])))
    assert (viewer.total, viewer.value("sketchd_view_age_seconds", shard="0")) == (25, 0)


def test_offsets_that_a_log_will_never_have_again_do_not_hold_the_view_back():
    ahead = Mark(OffsetTracker({Partition("events", 0): Cursor(9)}, {"events": "first"}), NOW)
    behind = OffsetTracker({Partition("events", 0): Cursor(2, drained=NOW)}, {"events": "first"})
    truncated = {Partition("events", 0): Cursor(2, drained=NOW + 2 * MINUTE)}
    assert not ahead.is_reached_by(behind)
    assert not ahead.is_reached_by(OffsetTracker())
    assert ahead.is_reached_by(replace(behind, topic_ids={"events": "second"}))
    assert ahead.is_reached_by(replace(behind, cursors=truncated))


def test_coverage_shows_a_checkpoints_age_and_an_idle_owner_renews_it():
    viewer = Viewer()
    viewer.owner.feed([{}]).feed([{}], partition=1)
    shards = [viewer.checkpoint(0), viewer.checkpoint(1)]
    viewer.offer(*shards)
    for seconds, coverage, stale in ((5, 0.95, 0), (30, 0.7, 0), (103, 0, 2)):
        viewer.owner.now = NOW + seconds * SECOND
        assert viewer.value("sketchd_window_coverage_ratio") == coverage
        assert viewer.value("sketchd_view_shards", state="stale") == stale
    assert viewer.view.served_state().hindrances[0] == "shard 0 is stale: its state is 103s old"

    for shard in shards:
        progress = progress_of(viewer.checkpoint(shard.number))
        catch_up(shard, viewer.pipeline.plan.installed, progress)
    viewer.offer(*shards)
    assert viewer.value("sketchd_window_coverage_ratio") == 1
    assert viewer.value("sketchd_view_shards", state="current") == 2


def test_an_edit_withholds_a_monitor_until_every_shard_has_it():
    viewer, edited = Viewer(), YAML.replace("type: count", "type: count, where: {a: 1}")
    viewer.owner.feed([{"a": 1}, {}]).feed([{"a": 1}, {}], partition=1)
    viewer.offer(viewer.checkpoint(0), viewer.checkpoint(1))
    assert viewer.total == 4
    viewer.pipeline.replan(plan_of(edited))
    after = Run(edited).feed([{"a": 1}, {}]).feed([{"a": 1}, {}], partition=1)
    for number in (0, 1):
        assert viewer.value("sketchd_events_total") is None
        assert viewer.value("sketchd_records_total") == 4
        assert viewer.value("sketchd_view_shards", state="unlike") == 2 - number
        viewer.offer(viewer.checkpoint(number, owner=after))
    assert viewer.value("sketchd_events_total") == 2
