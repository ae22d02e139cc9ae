from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from sketchd.errors import UsageError


def dashboard(
    config: Annotated[
        Path | None,
        typer.Argument(
            metavar="[CONFIG]",
            help="The YAML configuration. With none, a dashboard that discovers the monitors.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Print a Grafana dashboard, with panels for each monitor."""
    if find_spec("grafana_foundation_sdk") is None:
        raise UsageError(
            "dashboards need an extra: pip install 'sketchd[dashboard]', "
            "or '.[dashboard]' in a clone"
        )

    from sketchd.config.loader import Purpose, load
    from sketchd.dashboard.boards import for_monitors, general
    from sketchd.pipeline.plan import Plan

    if config is None:
        print(general(), end="")
    else:
        plan = Plan(load(config, Purpose.DESCRIBE))
        print(for_monitors(f"sketchd: {', '.join(plan.config.streams)}", plan.monitors), end="")
