"""Did every id arrive, and only once?"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field

from sketchd.metrics.series import Family, Sample
from sketchd.monitors.inputs import Filters, Operand, OperandValues
from sketchd.monitors.labels import OTHER
from sketchd.monitors.pane_monitor import PaneMonitor
from sketchd.monitors.settings import PaneSettings, TimeWindows
from sketchd.monitors.timeline.selection import Selection, WindowView
from sketchd.monitors.windows import parse_window
from sketchd.records.paths import FieldPath
from sketchd.records.records import Records
from sketchd.sketch_internals import MAX_IN_FLIGHT, parse_integers
from streamsketch import SequenceCheck

COMPLETE = Family(
    "sketchd_sequence_complete",
    "1 if every id from the window's least to its greatest arrived exactly once, otherwise 0.",
    ("monitor", "window"),
)
MISSING = Family(
    "sketchd_sequence_missing",
    "At least this many ids of that range have not arrived. Exact if none arrived twice.",
    ("monitor", "window"),
)


class SequenceSettings(PaneSettings):
    """Checks that a field's integers make an unbroken run, with none repeated."""

    type: Literal["sequence"]
    field: FieldPath
    """The id: an integer that fits 64 signed bits."""
    windows: TimeWindows = (parse_window("all"),)
    """Windows to report: each a duration, `all`, or a calendar window such as `today`."""
    in_flight: Annotated[int, Field(ge=0, le=MAX_IN_FLIGHT)] = 0
    """How far ids may overtake one another. A gap this near either end of the run is no fault."""


@dataclass(frozen=True)
class Integer:
    """A whole number with every digit kept, as Ints."""

    path: str

    @property
    def paths(self) -> tuple[str, ...]:
        return (self.path,)

    def read(self, records: Records, filters: Filters) -> OperandValues:
        column = records.column(self.path)
        values, valid = parse_integers(column.items.data, column.items.starts, column.items.ends)
        return OperandValues(column, values, (("not_an_integer", ~valid),))


class Sequence(PaneMonitor[SequenceSettings, SequenceCheck]):
    SETTINGS = SequenceSettings
    FAMILIES = (COMPLETE, MISSING)

    def operands(self) -> tuple[Operand, ...]:
        return (Integer(self.settings.field),)

    def new_sketch(self) -> SequenceCheck:
        return SequenceCheck(self.settings.in_flight)

    def window_samples(self, window: WindowView[SequenceCheck]) -> Iterable[Sample]:
        verdict = window.own.verdict()
        return COMPLETE.sample(int(verdict.complete)), MISSING.sample(verdict.missing)

    def window_details(self, window: WindowView[SequenceCheck]) -> dict[str, Any]:
        verdict = window.own.verdict()._asdict()
        # As text, because JavaScript and jq round a number of 19 digits.
        for key in ("first", "last", "missing_id", "doubled_id"):
            verdict[key] = None if verdict[key] is None else str(verdict[key])
        return verdict

    def rows(self, selection: Selection) -> Iterable[int]:
        """No verdict on __other__, which mixes runs, nor on a run that may be partly in it."""
        labels = selection.listing.labels
        return [
            row
            for row in super().rows(selection)
            if not selection.missed[row] and set(labels[row].values()) != {OTHER}
        ]

    def guarantee(self) -> str:
        return "exact over whole panes, but for a chance of n in 2^61 among n ids"
