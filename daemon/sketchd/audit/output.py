"""An audit's result, for people and for programs."""

import math
from typing import Any

from sketchd import terminal
from sketchd.audit.passes import Audit
from sketchd.audit.second_pass import Finding
from sketchd.audit.verdict import Verdict, holds

_MARKS = {True: "holds", False: "MISSED", None: ""}


def print_table(audit: Audit) -> None:
    headings = ("monitor", "series", "labels", "exact", "estimate", "lower", "upper", "bounds")
    findings = [finding for verdict in audit.verdicts for finding in verdict.findings]
    console = terminal.console()
    console.print(terminal.table(headings, map(_row, findings), numeric=5))
    console.print(f"\n{audit.records:,} records were read twice.")
    for verdict in audit.verdicts:
        console.print(_summary(verdict))
    if audit.left_out:
        console.print(f"No exact answer is computed for: {', '.join(audit.left_out)}")


def _row(finding: Finding) -> tuple[str, ...]:
    sample, exact, bounds = finding
    monitor, series, labels = terminal.name_series(sample.family.name, sample.labels)
    return (
        *(monitor, series, f"{labels} ({exact.note})".lstrip() if exact.note else labels),
        *map(terminal.number, (exact.value, sample.value)),
        *(map(terminal.number, bounds) if bounds else ("", "")),
        _MARKS[holds(finding)],
    )


def _summary(verdict: Verdict) -> str:
    if not verdict.checked:
        return f"{verdict.monitor}: no bounds to check"
    outcome = "passed" if verdict.passed else "FAILED"
    counts = f"{verdict.missed} of {verdict.checked} bounds missed, {verdict.allowed} allowed"
    return f"{verdict.monitor}: {outcome}, {counts}"


def as_json(audit: Audit) -> dict[str, Any]:
    monitors = [
        {
            "name": verdict.monitor,
            "passed": verdict.passed,
            "checked": verdict.checked,
            "missed": verdict.missed,
            "allowed": verdict.allowed,
            "series": [*map(_series, verdict.findings)],
        }
        for verdict in audit.verdicts
    ]
    return {"records": audit.records, "monitors": monitors, "left_out": audit.left_out}


def _series(finding: Finding) -> dict[str, Any]:
    sample, exact, bounds = finding
    values = (exact.value, sample.value, *(bounds or (math.nan, math.nan)))
    finite = [float(value) if math.isfinite(value) else None for value in values]
    return {
        "name": sample.family.name,
        "labels": dict(sample.labels),
        **dict(zip(("exact", "estimate", "lower", "upper"), finite, strict=True)),
        "holds": holds(finding),
        "note": exact.note,
    }
