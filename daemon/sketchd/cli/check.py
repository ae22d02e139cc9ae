from sketchd import terminal
from sketchd.cli.arguments import ConfigFile


def check(config: ConfigFile) -> None:
    """Validate a configuration, and print each monitor's error, memory and series at worst."""
    from sketchd.config.loader import Purpose, load
    from sketchd.monitors.state import max_state_bytes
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
    if checkpoint.topic is not None:
        shard = terminal.size(sum(map(max_state_bytes, monitors.values())))
        console.print(
            f"\nThat is for all {checkpoint.shards} shards, as a replica that serves holds them."
            f"\nA worker holds only its own, of at most {shard} each."
            "\nFor a moment, a shard that is being saved, loaded or moved takes twice that more."
        )
    console.print(f"\n{terminal.printable(str(config))} is valid.")
