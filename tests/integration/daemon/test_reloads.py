import random
import signal

from sketchd.checkpoints.directory import Directory
from sketchd.config.loader import load
from sketchd.pipeline.plan import Plan
from tests.support.daemon import Daemon
from tests.support.traffic import CORE_MONITORS, SPAM, CounterWatch, Traffic, shop

LATE_TWINS = """\
  late_users: {type: distinct, field: user, by: [country], windows: [1h, all]}
  late_clicks: {type: count, where: {event: click}, by: [country], windows: [1h]}
"""
RELOAD_SUCCESSFUL = "sketchd_config_last_reload_successful"


def assert_twins_agree(metrics, of_clicks="sketchd_events_total"):
    for monitor, family in (("users", "sketchd_distinct"), ("clicks", of_clicks)):
        assert metrics.of(monitor, family)
        assert metrics.of(f"late_{monitor}", family) == metrics.of(monitor, family)


def test_thirty_reloads_under_load_leave_untouched_monitors_exact(kafka, tmp_path):
    topic, draw = kafka.create_topic(partitions=3), random.Random(4)
    traffic, passing = Traffic(kafka, topic), {}
    traffic.send(20_000)
    with Daemon(tmp_path, kafka, shop(topic)) as daemon:
        with traffic, CounterWatch(daemon) as watch:
            for edit in range(30):
                name = f"extra{draw.randrange(4)}"
                if name in passing and draw.random() < 0.5:
                    del passing[name]
                else:
                    passing[name] = f"{{type: distinct, field: url, error: 0.{edit + 10}}}"
                extras = "".join(f"  {name}: {body}\n" for name, body in passing.items())
                core = CORE_MONITORS.replace("type: top", f"description: edit {edit}, type: top")
                before = daemon.wait_for(lambda found: found.total("sketchd_records_total"))
                daemon.reload(shop(topic, core + extras + (LATE_TWINS if edit >= 12 else "")))
                ready = daemon.metrics().by("monitor", "sketchd_monitor_ready")
                assert all(ready[each] for each in ("users", "pages", "clicks", "spam"))
                if edit % 2:
                    read = before.total("sketchd_records_total")
                    daemon.wait_for(lambda found, n=read: found.total("sketchd_records_total") > n)
        metrics = daemon.wait_for_records(traffic.sent)

    reloads = daemon.events("reloaded")
    assert len(reloads) >= 30
    assert all(any(each[kind] for each in reloads) for kind in ("added", "removed", "restarted"))
    assert not any("pages" in each["restarted"] for each in reloads)
    assert watch.drops == []
    traffic.check(metrics)
    assert_twins_agree(metrics)


def test_a_backfill_that_is_killed_half_way_ends_equal_to_its_twin(kafka, tmp_path):
    topic = kafka.create_topic(partitions=3)
    traffic = Traffic(kafka, topic)
    traffic.send(150_000)

    def interrupt_a_backfill(attempt):
        # Shingling slows it down. If it still ends unseen, another edit starts it again.
        slow = "".join(f"  slow{n}: {{type: near_duplicates, field: user}}\n" for n in range(4))
        added = (LATE_TWINS + slow).replace(
            "[country]", f"[country], where: {{n{attempt}: {{exists: false}}}}", 1
        )
        daemon.reload(shop(topic, CORE_MONITORS + added))
        installed = Plan(load(daemon.config)).installed
        late, front = daemon.wait_until(lambda: frozen_once_begun(daemon, installed))
        daemon.kill()
        daemon.start().wait_until(daemon.ready)
        return late < front

    with Daemon(tmp_path, kafka, shop(topic), checkpoint={"interval": "20ms"}) as daemon:
        daemon.wait_for_records(traffic.sent)
        with traffic:
            assert any(interrupt_a_backfill(attempt) for attempt in range(10))
        metrics = daemon.wait_for_records(traffic.sent)
    assert "late_users" in daemon.events("restored a checkpoint")[-1]["kept"]
    traffic.check(metrics)
    assert_twins_agree(metrics)


def frozen_once_begun(daemon, installed):
    """How many records the late monitor and its twin have saved, once the late one has any."""
    daemon.process.send_signal(signal.SIGSTOP)
    shard, _ = Directory(daemon.directory / "state").load(installed)
    counted = {name: state.trackers[0].position for name, state in shard.monitors.items()}
    if counted.get("late_users"):
        return counted["late_users"], counted["users"]
    daemon.process.send_signal(signal.SIGCONT)
    return None


def test_edits_on_disk_are_noticed_and_bad_ones_change_nothing(kafka, tmp_path):
    topic = kafka.create_topic(partitions=2)
    traffic = Traffic(kafka, topic)
    traffic.send(4000)
    core = CORE_MONITORS.replace("keys: [spam0.example, spam1.example]", "keys_file: spam.txt")
    daemon = Daemon(tmp_path, kafka, shop(topic, core))
    versions = iter(range(100))

    def publish(text, keys=SPAM):
        """As Kubernetes updates a ConfigMap: the names stay, and one link is swapped."""
        version = tmp_path / f"..{next(versions)}"
        version.mkdir()
        (version / "sketchd.yaml").write_text(text)
        (version / "spam.txt").write_text("\n".join(keys))
        (tmp_path / "..next").symlink_to(version.name)
        (tmp_path / "..next").replace(tmp_path / "..data")

    good = daemon.text(shop(topic, core))
    publish(good)
    daemon.config.unlink()
    for name in ("sketchd.yaml", "spam.txt"):
        (tmp_path / name).symlink_to(f"..data/{name}")

    with daemon:
        before = daemon.wait_for_records(traffic.sent)

        publish(good.replace("type: distinct", "type: distnct"))
        refused = daemon.wait_for(lambda found: found.value(RELOAD_SUCCESSFUL) == 0)
        assert refused.counters() == before.counters()
        cause = daemon.events("the edit was refused")[-1]["cause"]
        assert f"{daemon.config}:7" in cause
        assert "did you mean distinct" in cause

        # A half-written file may be valid. What it lacks comes back whole, though Kafka's is gone.
        publish(good[: good.index("  clicks:")])
        daemon.wait_for(lambda found: len(found.select("sketchd_monitor_info")) == 2)
        for partition, end in kafka.ends(topic).items():
            kafka.delete_records(topic, partition, end)
        traffic.send(1000)
        publish(good.replace(daemon.address, "127.0.0.1:1"), [*SPAM, "unseen.example"])
        daemon.wait_for(lambda found: found.value("sketchd_bloom_keys") == 3)
        metrics = daemon.wait_for_records(traffic.sent)
        traffic.check(metrics)
        assert metrics.value(RELOAD_SUCCESSFUL) == 1
        assert metrics.value("sketchd_config_restart_needed") == 1
        assert daemon.events("some edited settings")[-1]["keys"] == ["http.listen"]

        (tmp_path / "spam.txt").write_text("\n".join([*SPAM, "a.example", "b.example"]))
        traffic.check(daemon.wait_for(lambda found: found.value("sketchd_bloom_keys") == 4))


def test_an_edit_made_while_stopped_backfills_only_what_it_touches(kafka, tmp_path):
    topic = kafka.create_topic(partitions=2)
    traffic = Traffic(kafka, topic)
    traffic.send(5000)
    before = len(traffic.events)
    unlike = LATE_TWINS.replace("event: click", "event: view").split("\n", 1)[1]
    with Daemon(tmp_path, kafka, shop(topic, CORE_MONITORS + unlike)) as daemon:
        daemon.wait_for_records(traffic.sent)
        daemon.stop()
        traffic.send(2000)
        new = "  everything: {type: count, windows: [1h]}\n"
        daemon.write(shop(topic, CORE_MONITORS + LATE_TWINS + new))
        metrics = daemon.start().wait_for_records(traffic.sent)
    # A monitor that means the same as another starts with a copy of its past.
    assert daemon.events("restored")[0]["starting_afresh"] == ["everything"]
    assert metrics.total("sketchd_window_events", monitor="everything") == len(traffic.events)
    traffic.check(metrics)
    assert_twins_agree(metrics, "sketchd_window_events")
    # The counter goes on under its name: views up to the edit, and clicks after it.
    kinds = [event["event"] for event in traffic.events]
    counted = kinds[:before].count("view") + kinds[before:].count("click")
    assert metrics.total("sketchd_events_total", monitor="late_clicks") == counted
