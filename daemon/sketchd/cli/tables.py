"""A snapshot as a table for people."""

import json
from collections.abc import Iterator

from sketchd import terminal
from sketchd.metrics import health
from sketchd.metrics.series import Sample
from sketchd.metrics.snapshot import Snapshot

_TOTALS = (health.RECORDS, health.FILTERED, health.REJECTED, health.SKIPPED)
_DETAIL_CHARACTERS = 300


def print_snapshot(snapshot: Snapshot) -> None:
    samples = [sample for monitor in snapshot.monitors for sample in monitor.samples]
    samples += [sample for sample in snapshot.health if sample.family in _TOTALS]
    headings = ("monitor", "series", "labels", "value", "lower", "upper")
    console = terminal.console()
    console.print(terminal.table(headings, map(_row, samples), numeric=3))
    if details := [*_details(snapshot)]:
        console.print()
        console.print(terminal.table(("monitor", "details (whole in --output json)"), details))


def _row(sample: Sample) -> tuple[str, ...]:
    bounds = map(terminal.number, sample.bounds) if sample.bounds else ("", "")
    name = terminal.name_series(sample.family.name, sample.labels)
    return (*name, terminal.number(sample.value), *bounds)


def _details(snapshot: Snapshot) -> Iterator[tuple[str, str]]:
    for monitor in snapshot.monitors:
        for detail in monitor.details:
            text = json.dumps(detail, ensure_ascii=False)
            cut = len(text) > _DETAIL_CHARACTERS
            yield monitor.name, f"{text[:_DETAIL_CHARACTERS]}…" if cut else text
