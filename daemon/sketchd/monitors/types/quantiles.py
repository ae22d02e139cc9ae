"""What are a number's median and percentiles?"""

from collections.abc import Iterable
from itertools import chain
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from sketchd.metrics.series import Family
from sketchd.monitors.accuracy import percent
from sketchd.monitors.inputs import Number, Operand
from sketchd.monitors.pane_monitor import PaneMonitor, RowSample
from sketchd.monitors.settings import BoundedSettings, PaneSettings
from sketchd.monitors.timeline.selection import Selection, row_samples
from sketchd.records.paths import FieldPath
from sketchd.settings import as_list
from sketchd.sketch_internals import QuantileBank
from streamsketch import DDSketch

QUANTILE = Family(
    "sketchd_quantile",
    "The value that a share q of the window's values do not exceed.",
    ("monitor", "window", "q"),
    bounded=True,
)


def _check_shares(quantiles: tuple[float, ...]) -> tuple[float, ...]:
    if not all(0 <= q <= 1 for q in quantiles):
        raise ValueError("a quantile is a share from 0 to 1: write the 99th percentile as 0.99")
    return tuple(sorted({abs(float(q)) for q in quantiles}))


class QuantilesSettings(PaneSettings, BoundedSettings):
    """Gives the median and other quantiles of a number."""

    PRESENTATION: ClassVar[frozenset[str]] = PaneSettings.PRESENTATION | {"quantiles"}

    type: Literal["quantiles"]
    field: FieldPath
    """The numeric field to rank."""
    quantiles: Annotated[
        tuple[float, ...],
        Field(min_length=1, max_length=100),
        BeforeValidator(as_list, json_schema_input_type=float | list[float]),
        AfterValidator(_check_shares),
    ] = (0.5, 0.9, 0.99)
    """The quantiles to report, each from 0 to 1."""
    error: Annotated[float, Field(ge=0.0001, le=0.5)] = 0.01
    """The error to stay within, relative to the answer."""


class Quantiles(PaneMonitor[QuantilesSettings, DDSketch]):
    SETTINGS = QuantilesSettings
    FAMILIES = (QUANTILE,)

    def operands(self) -> tuple[Operand, ...]:
        return (Number(self.settings.field),)

    def new_bank(self) -> QuantileBank:
        return QuantileBank(DDSketch(self.settings.error))

    def selection_samples(self, selection: Selection) -> Iterable[RowSample]:
        qs, overflow = self.settings.quantiles, selection.overflow.bank.sketch(0)
        estimates = selection.inside.bank.quantiles(
            selection.size, qs, selection.edge.bank, selection.shares, selection.missed, overflow
        )
        rows = [row for row in self.rows(selection) if selection.counts[row]]
        columns = [
            row_samples(QUANTILE, rows, estimates[:, :, at], q=str(q).removesuffix(".0"))
            for at, q in enumerate(qs)
        ]
        return chain.from_iterable(zip(*columns, strict=True))

    def most_samples(self) -> dict[Family, int]:
        return {QUANTILE: len(self.settings.quantiles) * len(self.settings.windows)}

    def guarantee(self) -> str:
        return self.with_edge(f"±{percent(self.settings.error)} of the value, always")
