"""The series that a query selects, each worked out afresh at every time that it is wanted."""

from collections.abc import Iterable, Mapping, Sequence

from sketchd.metrics import health
from sketchd.metrics.series import Family, Sample
from sketchd.monitors.offsets import FOREVER
from sketchd.monitors.pane_monitor import PaneMonitor
from sketchd.monitors.settings import RESERVED_LABELS
from sketchd.monitors.windows import Span, Window
from sketchd.serve.parameters import Question, Refusal
from sketchd.serve.past import Past, Work
from sketchd.serve.remote_read import messages
from sketchd.serve.remote_read.messages import Query
from sketchd.serve.remote_read.sample_times import sample_times
from sketchd.serve.remote_read.selector import BY, NAME, Selector

MOST_SERIES = 50_000
MOST_BYTES = 64_000_000

_SUFFIXES = ("", "_lower", "_upper")
_WHOLE = "none"
"""In place of an empty list of labels, which PromQL cannot tell from no list."""


def reading(
    pasts: Mapping[str, Past], queries: Sequence[Query], user_agent: str
) -> Work[list[list[bytes]]]:
    """The encoded series of each query."""
    known = {*RESERVED_LABELS} - {"job", "instance"}
    for monitor in (past.monitor for past in pasts.values()):
        known.update(monitor.settings.group_labels, *(each.labels for each in monitor.FAMILIES))
    selectors = [Selector(query.matchers, known) for query in queries]
    chosen = [[*_chosen(pasts, selector)] for selector in selectors]
    frozen = {name: pasts[name].frozen() for name in {name for names in chosen for name in names}}
    budget = _Budget()
    results: list[list[bytes]] = []
    for query, selector, names in zip(queries, selectors, chosen, strict=True):
        results.append([])
        for past in map(frozen.__getitem__, names):
            assert isinstance(past.monitor, PaneMonitor)
            times = sample_times(query, past.now, user_agent)
            for window in selector.windows(past.monitor.time_windows):
                results[-1] += yield from _read(past, window, times, _Table(selector, budget))
    return results


def _chosen(pasts: Mapping[str, Past], selector: Selector) -> Iterable[str]:
    """A monitor that cannot answer is left out, or refused if it was asked for by name."""
    for name, past in pasts.items():
        if selector.is_for_us and selector.admits("monitor", name):
            try:
                if why := past.monitor.why_no_ranges():
                    raise Refusal("monitor", why)
                _kept_labels(past, selector)
            except Refusal:
                if selector.equal("monitor"):
                    raise
                continue
            if _wants(selector, [*past.monitor.FAMILIES, health.COVERAGE]):
                yield name


def _kept_labels(past: Past, selector: Selector) -> list[str] | None:
    by = selector.equal(BY) or None
    return Question(by="" if by == _WHOLE else by).labels(past.monitor.settings.group_labels)


def _wants(selector: Selector, families: Iterable[Family]) -> bool:
    return any(
        selector.admits(NAME, family.name + suffix)
        for family in families
        if "window" in family.labels
        for suffix in (_SUFFIXES if family.bounded else ("",))
    )


def _read(past: Past, window: Window, times: list[int], table: "_Table") -> Work[list[bytes]]:
    monitor, selector = past.monitor, table.selector
    listing, labels = past.listing(_kept_labels(past, selector)), {"window": window.label}
    item = selector.equal("item") or None if past.answers_items else None
    wants_estimates = _wants(selector, monitor.FAMILIES)
    samples: list[Sample] = []
    previous = None
    for done, time in enumerate(times, 1):
        span = _span(past, window, time)
        if span != previous:  # `yesterday` is the same all day
            samples, previous = [], span
            if wants_estimates:
                samples += (yield from past.answer(span, listing, labels, item)).samples
            if window.length < FOREVER:
                share = past.coverage_of(span)
                samples.append(health.COVERAGE.sample(share, monitor=monitor.name, **labels))
        table.add(time, samples, to_come=len(times) - done)
        yield
    return (yield from table.encoded())


def _span(past: Past, window: Window, time: int) -> Span:
    """As any range, it leaves out its end: ``1d`` at midnight is the day before, in whole panes."""
    if window.period is None and window.length < FOREVER:
        return Span(time - window.length, time)
    start, end = window.span(time, past.monitor.calendar)
    return Span(start, max(min(end, time), start + 1))


class _Budget:
    """What one request has used."""

    def __init__(self) -> None:
        self.series = self.size = 0

    def check(self, expected: int) -> None:
        """Refuse at once what is ``expected`` to take too many more bytes."""
        fix = "add matchers, or take a longer step"
        if self.series > MOST_SERIES:
            raise Refusal("matchers", f"the limit is {MOST_SERIES:,} series: {fix}")
        if self.size + expected > MOST_BYTES:
            raise Refusal("step", f"the limit is {MOST_BYTES // 10**6} MB of samples: {fix}")


class _Table:
    """The selected series of one monitor and window, as their samples come in order of time."""

    def __init__(self, selector: Selector, budget: _Budget) -> None:
        self.selector = selector
        self._budget = budget
        self._series: list[tuple[dict[str, str], bytearray]] = []
        self._columns: dict[tuple[str, ...], list[tuple[int, bytearray]]] = {}
        """By a sample's name and labels, which of its three numbers go to which series."""
        self._live: set[tuple[str, ...]] = set()

    def add(self, time: int, samples: Iterable[Sample], to_come: int) -> None:
        before, after = messages.sample_frame(time)
        live, written = set(), 0
        for sample in samples:
            key = (sample.family.name, *sample.labels.values())
            if (columns := self._columns.get(key)) is None:
                columns = self._columns[key] = [*self._new_columns(sample)]
            if columns:
                live.add(key)
                numbers = (sample.value, *(sample.bounds or ()))
                for place, column in columns:
                    column += before + messages.pack_value(numbers[place]) + after
                written += len(columns)
        for key in self._live - live:
            for _, column in self._columns[key]:
                column += before + messages.STALE + after
        self._live = live
        size = written * len(before + messages.STALE + after)
        self._budget.size += size
        self._budget.check(size * to_come)

    def _new_columns(self, sample: Sample) -> Iterable[tuple[int, bytearray]]:
        for place, suffix in enumerate(_SUFFIXES if sample.bounds else ("",)):
            labels = {**self.selector.labels, **sample.labels, NAME: sample.family.name + suffix}
            if self.selector.admits_series(labels):
                self._series.append((labels, bytearray()))
                self._budget.series += 1
                self._budget.size += sum(map(len, labels.values()))
                yield place, self._series[-1][1]

    def encoded(self) -> Work[list[bytes]]:
        encoded = []
        for labels, samples in self._series:
            encoded.append(messages.encode_series(labels, samples))
            yield
        return encoded
