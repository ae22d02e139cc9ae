"""Markdown and plots."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

DOCS = Path(__file__).parents[2] / "docs"
PEER = "DataSketches"


class Panel(NamedTuple):
    title: str
    x_label: str
    y_label: str
    lines: Mapping[str, Sequence[tuple[float, float]]]
    target: float | None = None
    """A level to mark, on a linear scale. Without one the scale is logarithmic."""


def paragraph(text: str) -> str:
    return textwrap.fill(" ".join(text.split()), 100, break_on_hyphens=False)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share >= 1e-6 or share <= 0 else "<0.0001%"


def outcome(measure: str, ours: float, peer: str, theirs: float) -> str:
    """A list item that names the winner, where less is better and a tenth is too close to call."""
    if theirs * 1.1 < ours:
        verdict = f"**{peer} wins**"
    else:
        verdict = "streamsketch wins" if ours * 1.1 < theirs else "level"
    return f"- {measure}: {verdict} ({ours:.3g} here, {theirs:.3g} for {peer})."


def plot(name: str, *panels: Panel) -> str:
    """Draw the panels side by side, with y in percent and peers dashed. Returns the Markdown."""
    figure = Figure(figsize=(5.5 * len(panels), 4.4), layout="constrained")
    colours: dict[str, str] = {}
    legend = {}
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        for label, points in panel.lines.items():
            colour = colours.setdefault(label, f"C{len(colours)}")
            style = "s--" if label.startswith((PEER, "rbloom")) else "o-"
            xs, ys = zip(*points, strict=True)
            (legend[label],) = axes.plot(xs, ys, style, color=colour, markersize=4)
        axes.set(xscale="log", xlabel=panel.x_label, ylabel=panel.y_label, title=panel.title)
        if panel.target is None:
            axes.set_yscale("log")
        else:
            axes.axhline(panel.target, color="black", linewidth=0.8)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{100 * y:g}%"))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_minor_formatter(NullFormatter())
            low, high = axis.get_view_interval()
            if axis.get_scale() == "log" and high < 500 * low:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(
        legend.values(), legend, loc="outside lower center", ncols=2 * len(panels), frameon=False
    )
    path = DOCS / "images" / f"accuracy-{name}.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90, metadata={"Software": None})
    return f"![{'; '.join(panel.title for panel in panels)}](images/{path.name})"
