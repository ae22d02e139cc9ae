from sketchd import terminal
from sketchd.cli.arguments import ConfigFile


def check(config: ConfigFile) -> None:
    """Validate a configuration, and print each monitor's error, memory and series at worst."""
    from sketchd.config.loader import load
    from sketchd.engine.footprint import footprint
    from sketchd.engine.plan import Plan

    monitors = Plan(load(config)).monitors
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
    console.print(f"\n{terminal.printable(str(config))} is valid.")
