"""Every user's way through a funnel."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter

from sketchd.audit.answers.base import Answer, Exact, Question, keyed, pairs
from sketchd.metrics.series import Sample
from sketchd.monitors.feed import Feed
from sketchd.monitors.offsets import FOREVER, NEVER
from sketchd.monitors.windows import Span


class Funnel(Answer):
    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._settings = question.monitor.settings
        self._events = question.spill.tally()

    @property
    def reads(self) -> Span:
        start, end = self.question.span
        return Span(start, min(end + self._settings.within, FOREVER))

    def add(self, feed: Feed) -> None:
        events = feed.values[0]
        self._events.add(
            keyed(user, (time - NEVER).to_bytes(8) + steps.to_bytes(4))
            for user, time, steps in zip(
                events.users, feed.times.tolist(), events.steps.tolist(), strict=True
            )
            if steps
        )

    def findings(self) -> Iterator[tuple[Sample, Exact]]:
        names = [*self._settings.steps]
        users = [0] * (len(names) + 1)
        for _, entries in groupby(pairs(self._events), itemgetter(0)):
            events = ((int.from_bytes(e[:8]) + NEVER, int.from_bytes(e[8:])) for _, e, _ in entries)
            users[self._steps_taken(events)] += 1
        for sample in self.question.samples:
            yield sample, Exact(sum(users[names.index(sample.labels["step"]) + 1 :]))

    def _steps_taken(self, events: Iterable[tuple[int, int]]) -> int:
        """Of two attempts that have come as far, the later has more time left."""
        entered: dict[int, int] = {}
        for time, simultaneous in groupby(events, itemgetter(0)):
            masks = [steps for _, steps in simultaneous]
            attempts = [(0, time)] if time < self.question.span.end else []
            for taken, entry in [*attempts, *entered.items()]:
                if time - entry <= self._settings.within and (after := _furthest(taken, masks)):
                    entered[after] = max(entered.get(after, entry), entry)
        return max(entered, default=0)


def _furthest(taken: int, masks: list[int]) -> int:
    """The steps taken after some simultaneous events, in the best of their orders."""
    unused = {frozenset(masks)}
    while unused := {rest - {mask} for rest in unused for mask in rest if mask >> taken & 1}:
        taken += 1
    return taken
