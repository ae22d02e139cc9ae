import asyncio
import signal
import sys

from sketchd.cli.arguments import ConfigFile


def run(config: ConfigFile) -> None:
    """Read Kafka and serve the metrics. SIGTERM checkpoints and stops; SIGHUP reloads."""
    # Until the daemon is up there is nothing to reload or to save.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    from sketchd.config.loader import load
    from sketchd.engine.daemon import Daemon
    from sketchd.engine.plan import Plan

    asyncio.run(Daemon(config, Plan(load(config))).run_until_signalled())
