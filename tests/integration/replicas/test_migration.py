from tests.support.daemon import SKETCHD, Daemon, sketchd
from tests.support.processes import Server
from tests.support.replicas import LARGE, Fleet, drop_records, stop_in_mid_write
from tests.support.traffic import CORE_MONITORS, Traffic, shop


def test_the_state_goes_from_a_directory_to_five_shards_to_two_and_back(kafka, tmp_path):
    topic = kafka.create_topic(partitions=6)
    traffic, yaml = Traffic(kafka, topic), shop(topic)
    with Fleet(tmp_path, kafka, yaml, 5) as five, Fleet(tmp_path, kafka, yaml, 2) as two:
        first, last = (five.push(Daemon(tmp_path / name, kafka, yaml)) for name in ("a", "z"))
        steps = [first, five.prepare(), two.prepare(), last]
        empty = sketchd("migrate", first.config, steps[1].config)
        assert (empty.returncode, "does not hold any checkpoint" in empty.stderr) == (1, True)

        for old, new in zip(steps, [*steps[1:], None], strict=True):
            traffic.send(3000)
            found = old.start().wait_for_records(traffic.sent)
            traffic.check(found)
            assert found.total("sketchd_offsets_lost_total") == 0
            old.stop()
            drop_records(kafka, topic)
            if new:
                result = sketchd("migrate", old.config, new.config)
                assert "Kept: users, pages, clicks, spam." in result.stdout, result.stderr

        for target in (steps[1], last):
            again = sketchd("migrate", first.config, target.config)
            assert (again.returncode, "already holds checkpoints" in again.stderr) == (1, True)


def test_an_interrupted_migration_holds_replicas_back_until_it_is_run_again(kafka, tmp_path):
    topic = kafka.create_topic(partitions=2)
    traffic, yaml = Traffic(kafka, topic), shop(topic, CORE_MONITORS + LARGE)
    traffic.send(3000)
    with Daemon(tmp_path / "old", kafka, yaml, checkpoint={"interval": "1h"}) as old:
        old.wait_for_records(traffic.sent)
        old.stop()
    drop_records(kafka, topic)

    with Fleet(tmp_path, kafka, yaml, shards=2, interval="1h") as fleet:
        new = fleet.prepare()
        migration = Server([*SKETCHD, "migrate", old.config, new.config], tmp_path / "log")
        try:
            stop_in_mid_write(kafka, fleet.topic, migration, shards=2)
        finally:
            migration.end()
        new.start().wait_until(lambda: "run sketchd migrate again" in new.get("/readyz")[1])
        assert new.metrics().counters() == {}

        result = sketchd("migrate", old.config, new.config)
        assert result.returncode == 0, result.stderr
        traffic.send(1000)
        traffic.check(new.wait_for_records(traffic.sent))
