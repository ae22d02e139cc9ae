from pathlib import Path
from typing import Annotated

import typer

from sketchd import terminal
from sketchd.cli.arguments import ConfigFile
from sketchd.errors import SketchdError


def check(
    config: ConfigFile,
    against: Annotated[
        Path | None,
        typer.Option(
            metavar="OLD", help="Say what becomes of this one's state, and fail if any is lost."
        ),
    ] = None,
) -> None:
    """Validate a configuration, and print each monitor's error, memory and series at worst."""
    from sketchd.config.loader import Purpose, load
    from sketchd.monitors.catalogue import create
    from sketchd.monitors.memory import max_state_bytes, max_stored_bytes
    from sketchd.monitors.settings import WindowedSettings
    from sketchd.pipeline.fates import fates
    from sketchd.pipeline.footprint import footprint
    from sketchd.pipeline.plan import Plan

    plan = Plan(load(config, Purpose.DESCRIBE))
    monitors, checkpoint = plan.monitors, plan.config.checkpoint
    costs = {name: footprint(monitor) for name, monitor in monitors.items()}
    entries = [
        (name, each.settings.type, each.guarantee(), *costs[name])
        for name, each in monitors.items()
    ]
    state_bytes, series = map(sum, zip(*costs.values(), strict=True))
    entries.append(("total", "", "", state_bytes, series))
    rows = [(*words, terminal.size(memory), f"{series:,}") for *words, memory, series in entries]
    console = terminal.console()
    headings = ("monitor", "type", "error", "memory at most", "series at most")
    console.print(terminal.table(headings, rows, numeric=2))
    for name, monitor in monitors.items():
        if isinstance(monitor.settings, WindowedSettings) and monitor.settings.history:
            without = create(
                name, monitor.settings.model_copy(update={"history": None}), monitor.context
            )
            memory, disk = (
                terminal.size(checkpoint.shards * max(cost(monitor) - cost(without), 0))
                for cost in (max_state_bytes, max_stored_bytes)
            )
            console.print(
                f"\nThe history of {name} takes at most {memory} of that memory, and {disk} in a "
                "checkpoint.\nBoth are before compression, which about halves a distinct count."
            )
    if checkpoint.topic is not None:
        shard = terminal.size(sum(map(max_state_bytes, monitors.values())))
        console.print(
            f"\nThat is for all {checkpoint.shards} shards, as a replica that serves holds them."
            f"\nA worker holds only its own, of at most {shard} each."
            "\nFor a moment, a shard that is being saved, loaded or moved takes twice that more."
        )
    console.print(f"\n{terminal.printable(str(config))} is valid.")
    if against is not None:
        found = [*fates(Plan(load(against, Purpose.DESCRIBE)), plan, against.parent, config.parent)]
        console.print()
        console.print(terminal.table(("monitor", "state", "why"), found))
        if lost := [each.monitor for each in found if each.state == "lost"]:
            raise SketchdError(
                f"this edit loses the state of {', '.join(lost)}. "
                "It is set aside, and comes back if the edit is undone within seven days."
            )
