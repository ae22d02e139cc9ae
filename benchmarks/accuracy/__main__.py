"""``python -m benchmarks.accuracy``"""

from importlib.metadata import version

from benchmarks.accuracy import (
    bloom,
    distinct,
    funnels,
    heavy_items,
    quantiles,
    top_distinct,
    windows,
)
from benchmarks.accuracy.page import DOCS, paragraph
from benchmarks.figures import progress


def main() -> None:
    blocks = [
        "# Accuracy",
        paragraph(f"""
            `make accuracy` writes this page. It feeds the same seeded streams to `streamsketch`,
            Apache DataSketches {version("datasketches")} and rbloom {version("rbloom")}, and
            compares each with the exact answer. Nothing here is timed, so the hardware does not
            matter; see [performance](performance.md) for speed."""),
        paragraph("""
            Bytes are those of the stored form, the one size that all three libraries report.
            *Covered* is the share of trials whose bounds contained the truth. These are figures of
            one sketch: a monitor's bounds also allow for the window's edge, and `sketchd audit`
            checks those on your own data."""),
    ]
    for topic in (distinct, heavy_items, top_distinct, funnels, windows, quantiles, bloom):
        progress(f"measuring {topic.__name__}")
        blocks += topic.section()
    (DOCS / "accuracy.md").write_text("\n\n".join(blocks) + "\n")


main()
