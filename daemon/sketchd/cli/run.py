import asyncio
import signal
import sys
from typing import Annotated

import typer

from sketchd.cli.arguments import ConfigFile
from sketchd.replicas.role import Role


def run(
    config: ConfigFile,
    role: Annotated[
        Role,
        typer.Option(
            envvar="SKETCHD_ROLE",
            help="With checkpoint.topic: a worker only counts, and a view only merges and serves.",
        ),
    ] = Role.ALL,
) -> None:
    """Read Kafka and serve the metrics. SIGTERM checkpoints and stops; SIGHUP reloads."""
    # Until the daemon is up there is nothing to save.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    from sketchd.config.loader import load
    from sketchd.daemon import Daemon
    from sketchd.engine.allocation import tune_allocation
    from sketchd.pipeline.plan import Plan

    tune_allocation()
    asyncio.run(Daemon(config, Plan(load(config)), role).run_until_signalled())
