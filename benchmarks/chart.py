"""The race as a bar chart."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.figures import Run, median_cost


def draw(results: dict[str, list[Run]], ours: str, path: Path) -> None:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots()
    titles = sorted(results, key=lambda title: -median_cost(results[title]))
    for place, title in enumerate(titles):
        costs = [run.nanoseconds / 1000 for run in results[title]]
        median = median_cost(results[title]) / 1000
        spread = [[median - min(costs)], [max(costs) - median]]
        axes.barh(place, median, xerr=spread, color="#d9480f" if title == ours else "#9aa5b1")
        ratio = median_cost(results[title]) / median_cost(results[ours])
        label = f"{median:.2f} µs" + ("" if title == ours else f"  ({ratio:.1f}×)")
        axes.annotate(label, (max(costs), place), (6, 0), textcoords="offset points", va="center")
    axes.set_yticks(range(len(titles)), titles)
    axes.margins(x=0.25)
    axes.set_xlabel("CPU per event, µs: median and range (less is better)")
    axes.set_title(f"Four monitors over {results[ours][0].events:,} JSON events", loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110, metadata={"Software": None})
