import os
import resource
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.support.daemon import Daemon
from tests.support.traffic import Traffic, shop

SAVED = "sketchd_checkpoint_last_success_timestamp_seconds"


def on_a_small_disk(directory):
    """A command prefix that mounts 8 MB there for that process alone; empty if it may not."""
    directory.mkdir()
    script = 'mount -t tmpfs -o size=8m tmpfs "$0" && exec "$@"'
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, str(directory)]
    allowed = subprocess.run([*prefix, "true"], capture_output=True).returncode == 0
    return prefix if allowed else []


@contextmanager
def filled(state):
    ballast = os.open(state / "ballast", os.O_WRONLY | os.O_CREAT)
    with suppress(OSError):
        for _ in range(4096):
            os.write(ballast, bytes(4096))
    os.close(ballast)
    yield
    (state / "ballast").unlink()


@contextmanager
def file_size_limited(pid):
    _, hard = before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (20_000, hard))
    yield
    resource.prlimit(pid, resource.RLIMIT_FSIZE, before)


def test_counting_goes_on_while_the_disk_is_full_and_checkpoints_resume(kafka, tmp_path):
    topic = kafka.create_topic(partitions=2)
    traffic, prefix = Traffic(kafka, topic), on_a_small_disk(tmp_path / "state")
    traffic.send(10_000)
    with Daemon(tmp_path, kafka, shop(topic), prefix=prefix) as daemon:
        daemon.wait_for_records(traffic.sent)
        pid = daemon.process.pid
        state = Path(f"/proc/{pid}/root{tmp_path}/state")
        with filled(state) if prefix else file_size_limited(pid):
            traffic.send(5000)
            (failure, *_) = daemon.wait_until(lambda: daemon.events("a checkpoint failed"))
            assert ("No space left" if prefix else "File too large") in failure["cause"]
            stale, kept = daemon.metrics().value(SAVED), sorted(state.glob("*.bin"))
            traffic.send(5000)
            daemon.wait_until(lambda: len(daemon.events("a checkpoint failed")) > 2)
            metrics = daemon.wait_for_records(traffic.sent)
            traffic.check(metrics)
            assert (metrics.value(SAVED), metrics.value("sketchd_kafka_up")) == (stale, 1)
            assert daemon.ready()
            assert kept
            assert sorted(state.glob("*.bin")) == kept
        daemon.wait_for(lambda found: found.value(SAVED) > stale)
        assert sorted(state.glob("*.bin"))[-1] > kept[-1]
        daemon.stop()
