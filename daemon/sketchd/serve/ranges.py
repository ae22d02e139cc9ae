"""The API's answer to a question about one monitor."""

from collections.abc import Mapping
from typing import Any

import msgspec

from sketchd.errors import UsageError
from sketchd.metrics.snapshot import MonitorReport
from sketchd.monitors.pane_monitor import PaneMonitor
from sketchd.monitors.timeline.selection import Listing
from sketchd.monitors.windows import ALL_TIME, Span
from sketchd.serve.api import monitor_as_json, series_as_json
from sketchd.serve.parameters import Question, Refusal
from sketchd.serve.past import Answer, Past, RemembersItems, Work, as_key
from sketchd.settings import did_you_mean
from streamsketch import Items

MOST_SERIES = 200_000
MOST_BYTES = 64_000_000


class NoSuchMonitor(UsageError):
    def __init__(self, name: str, known: Mapping[str, object]) -> None:
        super().__init__(f"there is no such monitor: {did_you_mean(name, known)}")


def answering(pasts: Mapping[str, Past], name: str, question: Question) -> Work[bytes]:
    """As JSON, which is written a step at a time so that no long pause is needed for it."""
    if name not in pasts:
        raise NoSuchMonitor(name, pasts)
    past = pasts[name]
    monitor = past.monitor
    check(past, question)
    if question.item is not None and not past.answers_items:
        return _document(past, past.ready, Answer(0, [], []), _looked_up(past, question.item))
    span = question.span(past.now, monitor.calendar)
    by = question.labels(monitor.settings.group_labels)
    steps = question.steps(span, monitor.calendar) if span else []
    past = past.frozen()
    listing = past.listing(by)
    if span is None:
        whole = yield from _windows(past, listing, question.item)
        return _document(past, past.ready, whole, {"coverage": whole.coverage})
    whole = yield from past.answer(span, listing, {}, question.item, details=True)
    more = {**_range(span, whole), "timezone": monitor.context.timezone}
    if steps:
        _check_size(len(whole.samples) * len(steps), 0)
        more["steps"] = yield from _steps(past, steps, listing, question.item)
    return _document(past, past.can_answer(span), whole, more)


def _looked_up(past: Past, item: str) -> dict[str, Any]:
    """What a filter says of an item. It says nothing, null, until it has caught up."""
    monitor, key = past.monitor, as_key(item)
    if monitor.filter is not None:  # a list is whole from the start
        return {"listed": bool(monitor.filter.contains(Items([key]))[0])}
    assert isinstance(monitor, RemembersItems)
    found = monitor.look_up(past.view, key)
    return found if past.ready else dict.fromkeys(found)


def check(past: Past, question: Question) -> None:
    """Refuse what is wrong whatever the records are."""
    monitor = past.monitor
    question.check_form(past.now, monitor.calendar)
    if (question.start is not None or question.by is not None) and (why := monitor.why_no_ranges()):
        raise Refusal("by" if question.start is None else "from", why)
    question.labels(monitor.settings.group_labels)
    has_items = past.answers_items or isinstance(monitor, RemembersItems)
    if question.item is not None and not has_items and monitor.filter is None:
        problem = f"a {monitor.settings.type} monitor has no items: top, bloom and first_seen do"
        raise Refusal("item", problem)


def _windows(past: Past, listing: Listing, item: str | None) -> Work[Answer]:
    """The monitor's own windows, with the coverage of the one that has least."""
    monitor = past.monitor
    assert isinstance(monitor, PaneMonitor)
    answers, shares = [], []
    for window in monitor.time_windows:
        span, labels = monitor.span(window, past.now), {"window": window.label}
        answers.append((yield from past.answer(span, listing, labels, item, details=True)))
        shares.append(past.can_answer(span) if span == ALL_TIME else answers[-1].coverage)
    return Answer(
        float(min(shares, default=0)),
        [sample for each in answers for sample in each.samples],
        [details for each in answers for details in each.details],
    )


def _steps(
    past: Past, spans: list[Span], listing: Listing, item: str | None
) -> Work[list[msgspec.Raw]]:
    steps, series, size = [], 0, 0
    for span in spans:
        answer = yield from past.answer(span, listing, {}, item)
        step = {**_range(span, answer), "series": [*map(series_as_json, answer.samples)]}
        steps.append(msgspec.Raw(msgspec.json.encode(step)))
        series, size = series + len(answer.samples), size + len(steps[-1])
        _check_size(series, size)
        yield
    return steps


def _check_size(series: int, size: int) -> None:
    if series > MOST_SERIES or size > MOST_BYTES:
        limit = f"{MOST_SERIES:,} series" if series > MOST_SERIES else f"{MOST_BYTES // 10**6} MB"
        fix = "take fewer steps, or merge groups with `by`"
        raise Refusal("step", f"the limit is {limit} over all steps: {fix}")


def _range(span: Span, answer: Answer) -> dict[str, Any]:
    return {"from": span.start, "to": span.end, "coverage": answer.coverage}


def _document(past: Past, ready: bool, answer: Answer, more: dict[str, Any]) -> bytes:
    monitor, settings = past.monitor, past.monitor.settings
    report = MonitorReport(
        monitor.name,
        settings.type,
        settings.description,
        [*dict.fromkeys(source.stream for source in monitor.inputs)],
        monitor.guarantee(),
        ready,
        answer.samples,
        answer.details,
    )
    return msgspec.json.encode({"time": past.time, **monitor_as_json(report), **more})
