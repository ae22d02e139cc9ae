from tests.support.daemon import SKETCHD, Daemon, sketchd
from tests.support.deployment import document, mounted


def test_the_compose_files_traffic_feeds_every_monitor_of_its_daemon(kafka, tmp_path):
    """The two sketchd services as processes, with the addresses and the volume replaced."""
    services = document("compose/compose.yaml")["services"]
    kafka.create_topic("shop-events", partitions=2)
    *traffic, _ = services["traffic"]["command"]
    sent = sketchd(*traffic, kafka.bootstrap_servers, "--duration", "1s")
    assert (sent.returncode, sent.stderr) == (0, "")

    daemon = Daemon(tmp_path, kafka, "")
    command, config = services["sketchd"]["command"]
    variables = (
        f"KAFKA={kafka.bootstrap_servers}",
        f"SKETCHD_LISTEN={daemon.address}",
        f"STATE_DIRECTORY={tmp_path / 'volume'}",
    )
    daemon.command = ["env", *variables, *SKETCHD, command, mounted(services["sketchd"], config)]
    with daemon:
        metrics = daemon.wait_for_records(int(sent.stdout.split()[-2].replace(",", "")))
        daemon.stop()
    answers = ("sketchd_distinct", "sketchd_top", "sketchd_events", "sketchd_q", "sketchd_bloom_c")
    for monitor in metrics.by("monitor", "sketchd_monitor_info"):
        assert max(metrics.of(monitor, *answers).values()) > 0, monitor
    assert any((tmp_path / "volume").iterdir())
