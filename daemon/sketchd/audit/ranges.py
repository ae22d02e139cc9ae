"""The ranges that an audit checks beside the windows, answered as the API answers them."""

from collections.abc import Mapping
from typing import NamedTuple

from sketchd.errors import UsageError
from sketchd.metrics.snapshot import MonitorReport
from sketchd.monitors.windows import Span
from sketchd.pipeline.query import as_options
from sketchd.serve.parameters import Question, shown
from sketchd.serve.past import Past, finish

_DAYS_BY_DEFAULT = 7


class Ranged(NamedTuple):
    report: MonitorReport
    """With the ranges' series and details, each of which names its range as its window."""
    spans: dict[str, Span]


def check_question(pasts: Mapping[str, Past], question: Question) -> None:
    """Find a mistake before the records are read."""
    able = [past for past in pasts.values() if not past.monitor.why_no_ranges()]
    if question.parameters and not able:
        raise UsageError("--from: no monitor has windows, so none has a range to check")
    with as_options():
        for past in able:
            question.check_form(past.now, past.monitor.calendar)


def with_ranges(report: MonitorReport, past: Past, question: Question) -> Ranged:
    with as_options():
        chosen = [] if past.monitor.why_no_ranges() else _spans(past, question)
    spans = {"/".join(shown(end, past.monitor.calendar) for end in each): each for each in chosen}
    samples, details = [*report.samples], [*report.details]
    for label, span in spans.items():
        answer = finish(past.answer(span, past.listing(None), {"window": label}, details=True))
        samples += answer.samples
        details += answer.details
    return Ranged(report._replace(samples=samples, details=details), spans)


def _spans(past: Past, question: Question) -> list[Span]:
    """Cut to what the monitor keeps, as its answers speak of no more."""
    monitor, end = past.monitor, past.now + 1
    calendar, moment = monitor.calendar, Span(past.now, end)
    kept = max(monitor.horizon(past.now) + moment.start - monitor.needs(moment).start, 0)
    if asked := question.span(past.now, calendar):
        whole = stepped = Span(max(asked.start, kept), asked.end)
    elif getattr(monitor.settings, "history", None):
        whole, question = Span(kept, end), Question(step="1d")
        stepped = Span(max(calendar.start("day", past.now, 1 - _DAYS_BY_DEFAULT), kept), end)
    else:
        return []
    return [whole, *question.steps(stepped, calendar)] if whole.start < whole.end else []
