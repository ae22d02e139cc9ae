"""Did a mirror or an ETL job deliver exactly the same records?

A late record and a lost one look alike, so a period that differs is only *pending* until the side
that is short has moved on, in every partition and by its own event times. The clock plays no part
unless the operator sets ``max_lag``.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from sketchd.metrics.series import Family, Sample
from sketchd.monitors.base import Monitor
from sketchd.monitors.feed import Feed
from sketchd.monitors.inputs import Input
from sketchd.monitors.labels import OTHER
from sketchd.monitors.ledger import Entry, Ledger, Period, Periods, enter, period_of
from sketchd.monitors.offsets import FOREVER, NEVER
from sketchd.monitors.settings import GroupedSettings
from sketchd.monitors.timeline.layout import Demand, Level
from sketchd.monitors.two_streams import TwoStreamSettings, both_inputs
from sketchd.monitors.views import GroupView, MonitorView
from sketchd.settings import DAY, MINUTE, SECOND, Duration, SettingError
from streamsketch import MultisetFingerprint

EQUAL = Family(
    "sketchd_reconcile_equal",
    "0 if the two streams differ in a closed period, otherwise 1.",
    ("monitor",),
)
DIFFERENCE = Family(
    "sketchd_reconcile_difference",
    "Records in the stream less those in the other, over the closed periods.",
    ("monitor",),
)
PENDING = Family(
    "sketchd_reconcile_pending_seconds",
    "Time since the end of the oldest period that differs but cannot be closed yet.",
    ("monitor",),
)

_MOST_PERIODS = 100_000
_PERIODS_LISTED = 20


class ReconcileSettings(GroupedSettings, TwoStreamSettings):
    """Checks, period by period, that two streams hold the same values, each as often."""

    PRESENTATION: ClassVar[frozenset[str]] = GroupedSettings.PRESENTATION | {"lateness", "max_lag"}

    type: Literal["reconcile"]
    period: Annotated[Duration, Field(ge=1)] = MINUTE
    """The stretch of event time that is compared as a whole."""
    history: Duration = DAY
    """How long a period is kept: to wait for the other stream, and to show that it differs."""
    lateness: Duration = MINUTE
    """How far out of time order a partition's records may be."""
    max_lag: Duration | None = None
    """Closes a period this long after its end even if a partition has gone quiet, so that lag
    beyond it counts as loss. By default lag never does."""

    @model_validator(mode="after")
    def _check_history(self) -> Self:
        if self.history > _MOST_PERIODS * self.period:
            fix = "lengthen period or shorten history"
            raise SettingError(f"history is more than {_MOST_PERIODS:,} periods: {fix}", "period")
        if self.history <= self.period + max(self.lateness, self.max_lag or 0):
            fix = "make it longer than period plus lateness, and than period plus max_lag"
            raise SettingError(f"periods would be forgotten before they close: {fix}", "history")
        return self

    @property
    def reach(self) -> int:
        return self.history


class Verdict(NamedTuple):
    """One group's periods that are not equal."""

    labels: dict[str, str]
    closed: Periods
    pending: Periods


class Reconcile(Monitor[ReconcileSettings]):
    SETTINGS = ReconcileSettings
    FAMILIES = (EQUAL, DIFFERENCE, PENDING)

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        return both_inputs(self.settings, self.context)

    def levels(self) -> Sequence[Level]:
        return [Level(self.settings.period, self.settings.history)]

    def new_summary(self, demand: Demand) -> Ledger:
        return Ledger(self.settings.period, demand.reach + self.context.max_future)

    def load_summary(self, data: bytes) -> Ledger:
        return self.new_summary(self.demand).load(data)

    def floor(self, demand: Demand, now: int) -> int:
        """Periods go whole: half of one would differ."""
        return (self._period_of(now - demand.reach + 1) - 1) * self.settings.period + 1

    def horizon(self, now: int) -> int:
        return self.floor(self.demand, now)

    def _period_of(self, time: int) -> int:
        return period_of(time, self.settings.period)

    def prepare(self, feed: Feed, shared: Any) -> Feed:
        """Add how far each record's partition had got when it arrived."""
        records, reached = feed.records, feed.records.times.copy()
        if records.rejections is not None:
            reached[records.rejections != 0] = NEVER
        for span in feed.context.uncounted.spans:
            if span.rows:
                times = reached[span.rows.start : span.rows.stop]
                times[0] = max(times[0], feed.context.tracker.cursors[span.partition].newest)
                np.maximum.accumulate(times, out=times)
        return feed.with_values(feed.values[0], reached[feed.rows])

    def summarize(self, summary: Ledger, feed: Feed) -> None:
        indexes, numbers = np.unique(-(-feed.times // self.settings.period), return_inverse=True)
        for number, part in feed.split(numbers):
            entry = Entry(MultisetFingerprint(), int(part.values[1].max()))
            entry.fingerprint.update(part.values[0])
            period = Period(mirror=entry) if feed.context.side else Period(source=entry)
            enter(summary.periods, int(indexes[number]), period)

    def why_no_ranges(self) -> str:
        return "a reconcile monitor lists the periods that differ in its details"

    def samples(self, view: MonitorView) -> Iterable[Sample]:
        for labels, closed, pending in self._verdicts(view):
            waited = view.now - min(pending, default=FOREVER) * self.settings.period
            yield EQUAL.sample(int(not closed)).under(labels)
            yield DIFFERENCE.sample(sum(each.difference for each in closed.values())).under(labels)
            yield PENDING.sample(max(waited, 0) / SECOND).under(labels)

    def details(self, view: MonitorView) -> list[dict[str, Any]]:
        return [
            {"group": labels, "differing": self._list(closed), "pending": self._list(pending)}
            for labels, closed, pending in self._verdicts(view)
        ]

    def guarantee(self) -> str:
        return "equal streams never differ; a difference among n is missed n times in 2^61"

    def _list(self, periods: Periods) -> list[dict[str, Any]]:
        return [
            {
                "after": _iso((index - 1) * self.settings.period),
                "until": _iso(index * self.settings.period),
                "records": period.source.fingerprint.count,
                "with_records": period.mirror.fingerprint.count,
            }
            for index, period in sorted(periods.items(), reverse=True)[:_PERIODS_LISTED]
        ]

    def _verdicts(self, view: MonitorView) -> Iterator[Verdict]:
        groups = self._comparable(view)
        periods = [each for _, periods in groups for each in periods.items()]
        source, mirror = (self._complete_until(view, side, periods) for side in (0, 1))
        for labels, group in groups:
            verdict = Verdict(labels, {}, {})
            for index, period in group.items():
                if not period.equal:
                    # A side that is complete, and has no more than the other, cannot catch up.
                    end, surplus = index * self.settings.period, period.difference
                    final = (end < source and surplus <= 0) or (end < mirror and surplus >= 0)
                    (verdict.closed if final else verdict.pending)[index] = period
            yield verdict

    def _comparable(self, view: MonitorView) -> list[tuple[dict[str, str], Periods]]:
        """Each group's periods, but for those that a side was not read from the start of."""
        since = max(tracker.since for state in view.states for tracker in state.trackers)
        first = self._period_of(since + self.settings.lateness) + 1
        kept_from = max(self.horizon(view.now), *(state.floor for state in view.states))
        kept = self._period_of(kept_from)
        spilled: Periods = {}
        gathered = [(group, self._gather(group, spilled)) for group in view.groups]
        return [
            (group.labels, {at: each for at, each in periods.items() if at >= max(first, kept)})
            for group, periods in gathered
            if not group.labels or any(at >= kept for at in (*periods, *_own_periods(group)))
        ]

    def _gather(self, group: GroupView, spilled: Periods) -> Periods:
        """A group's periods. One that may be partly in __other__ goes to that group, the last."""
        is_other = set(group.labels.values()) == {OTHER}
        periods: Periods = spilled if is_other else {}
        for part in group.parts:
            if part.own:
                for index, period in part.summary.periods.items():
                    enter(periods, index, period)
        for part in group.parts:
            if not part.own:
                last = self._period_of(part.doubtful_until)
                for index in periods.keys() & part.summary.periods.keys():
                    if index <= last:
                        enter(spilled, index, periods.pop(index))
        return periods

    def _complete_until(
        self, view: MonitorView, side: int, periods: list[tuple[int, Period]]
    ) -> int:
        """The event time before which a side will get no more records."""
        if view.final:
            return FOREVER
        width, lateness = self.settings.period, self.settings.lateness
        cursors = [each for state in view.states for each in state.trackers[side].cursors.values()]
        in_use = [each for each in cursors if each.newest > NEVER or each.offset < each.end]
        reached = min((cursor.newest for cursor in in_use), default=NEVER)

        # While records come later than `lateness` allows, expect some that are later still.
        arrivals = ((index * width, period[side].last_arrival) for index, period in periods)
        delay = max((time - end for end, time in arrivals if time >= reached - lateness), default=0)
        until = reached - lateness - (2 * delay if delay > lateness else 0)

        if len(in_use) < len(cursors):
            # Only a later period that came whole shows that an empty partition is not just slow.
            passed = {index for index, _ in periods if index * width < reached}
            whole = passed - {index for index, period in periods if not period.equal}
            until = min(until, max(whole) * width if whole else NEVER)

        if self.settings.max_lag is not None:
            read = min((max(cursor.newest, cursor.drained) for cursor in cursors), default=NEVER)
            until = max(until, min(read, view.now) - self.settings.max_lag)
        return until


def _own_periods(group: GroupView) -> Iterator[int]:
    return (index for part in group.parts if part.own for index in part.summary.periods)


def _iso(time: int) -> str:
    return str(np.datetime_as_string(np.datetime64(time, "ms"), timezone="UTC"))
