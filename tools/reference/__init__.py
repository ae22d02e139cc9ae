"""The files that are generated from the code. ``make reference`` writes them."""

import json
from collections.abc import Callable
from pathlib import Path

from sketchd.dashboard.boards import general
from tools.reference import configuration, metrics
from tools.reference.schema import schema

_ROOT = Path(__file__).parents[2]

GENERATED: dict[Path, Callable[[], str]] = {
    _ROOT / "config/sketchd.schema.json": lambda: json.dumps(schema(), indent=2) + "\n",
    _ROOT / "deploy/grafana/sketchd.json": general,
    _ROOT / "docs/configuration.md": configuration.page,
    _ROOT / "docs/metrics.md": metrics.page,
}
