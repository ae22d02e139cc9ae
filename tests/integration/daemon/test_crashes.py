import random
import signal
import threading
import time

from tests.support.daemon import Daemon, sketchd
from tests.support.traffic import CounterWatch, Traffic, shop

KILLS = 20


def kill_in_mid_checkpoint(daemon):
    """Freeze the process once a checkpoint's file is open, and kill it if that is still so."""
    partial = daemon.directory / "state" / "checkpoint.partial"
    partial.unlink(missing_ok=True)
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        if partial.exists():
            daemon.process.send_signal(signal.SIGSTOP)
            if partial.exists():
                break
            daemon.process.send_signal(signal.SIGCONT)
        time.sleep(0.0002)
    daemon.kill()
    return partial.exists()


def test_twenty_kills_under_load_lose_nothing_and_count_nothing_twice(kafka, tmp_path):
    topic = kafka.create_topic(partitions=3)
    draw, during_checkpoint = random.Random(2), 0
    traffic = Traffic(kafka, topic)
    with Daemon(
        tmp_path / "killed", kafka, shop(topic), checkpoint={"interval": "400ms"}
    ) as daemon:
        with traffic, CounterWatch(daemon) as watch:
            for kill in range(KILLS):
                if kill % 4:
                    daemon.wait_until(daemon.ready)
                if kill % 3 == 2:
                    during_checkpoint += kill_in_mid_checkpoint(daemon)
                else:
                    threading.Event().wait(draw.uniform(0, 0.8))  # the random moment
                    daemon.kill()
                daemon.start()
        after_kills = daemon.wait_for_records(traffic.sent)

    assert during_checkpoint >= 3
    assert watch.scrapes > KILLS
    assert watch.drops == []
    assert len(daemon.events("restored a checkpoint")) >= KILLS - 2
    traffic.check(after_kills)
    with Daemon(tmp_path / "calm", kafka, shop(topic)) as calm:
        uninterrupted = calm.wait_for_records(traffic.sent)
    assert after_kills.counters() == uninterrupted.counters()
    distinct = after_kills.of("users", "sketchd_distinct")
    assert len(distinct) == 5 * 2 * 3
    assert distinct == uninterrupted.of("users", "sketchd_distinct")


def test_a_damaged_checkpoint_falls_back_and_unreadable_ones_are_left_alone(kafka, tmp_path):
    topic = kafka.create_topic(partitions=2)
    traffic, state = Traffic(kafka, topic), tmp_path / "state"

    def damage(file):
        data = bytearray(file.read_bytes())
        data[len(data) // 2] ^= 1
        file.write_bytes(data)

    with Daemon(tmp_path, kafka, shop(topic), checkpoint={"interval": "1h"}) as daemon:
        second = sketchd("run", daemon.config)
        assert second.returncode == 1
        assert f"another sketchd is using {state}" in second.stderr
        for _ in range(2):
            traffic.send(3000)
            daemon.wait_for_records(traffic.sent)
            daemon.stop()
            previous, newest = sorted(state.glob("checkpoint-*.bin"))
            if traffic.sent == 6000:
                damage(newest)
            daemon.start()
        traffic.check(daemon.wait_for_records(traffic.sent))
        (warning,) = daemon.events("a checkpoint is damaged")
        assert (warning["file"], warning["using"]) == (str(newest), str(previous))
        daemon.stop()

    files = sorted(state.glob("checkpoint-*.bin"))
    for file in files:
        damage(file)
    before = {file: file.read_bytes() for file in state.iterdir()}
    refused = sketchd("run", daemon.config)
    assert refused.returncode == 1
    assert all(str(file) in refused.stderr for file in files)
    assert f"move {state} away" in refused.stderr
    assert "Traceback" not in refused.stderr
    assert {file: file.read_bytes() for file in state.iterdir()} == before


def test_starting_from_the_latest_offset_is_remembered_across_an_early_crash(kafka, tmp_path):
    topic = kafka.create_topic(partitions=2)
    Traffic(kafka, topic, seed=9).send(500)
    traffic = Traffic(kafka, topic)
    with Daemon(
        tmp_path, kafka, shop(topic), {"start_from": "latest"}, {"interval": "1h"}
    ) as daemon:
        metrics = daemon.wait_for_records(0)
        assert metrics.value("sketchd_window_coverage_ratio", monitor="pages") < 0.1
        daemon.kill()
        traffic.send(3000)
        traffic.check(daemon.start().wait_for_records(traffic.sent))


def test_by_default_reading_starts_at_the_longest_window(kafka, tmp_path):
    topic, now = kafka.create_topic(), int(time.time() * 1000)
    ages = [7200_000] * 30 + [1800_000] * 20 + [60_000] * 10
    kafka.produce(topic, [{"value": b"{}", "timestamp": now - age} for age in ages])
    yaml = f"streams: {{{topic}: {{}}}}\nmonitors: {{all: {{type: count, windows: [5m, 1h]}}}}"
    with Daemon(tmp_path, kafka, yaml, {"start_from": "window"}) as daemon:
        metrics = daemon.wait_for_records(30)
        assert metrics.by("window", "sketchd_window_events") == {"5m": 10, "1h": 30}
        coverage = "sketchd_window_coverage_ratio"
        daemon.wait_for(lambda found: found.by("window", coverage) == {"5m": 1, "1h": 1})
