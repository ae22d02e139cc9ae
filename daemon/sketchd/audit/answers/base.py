"""What an exact answer is given, and what it gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sketchd.arrays import Ints
from sketchd.audit.tally import Spill, Tally, stretches
from sketchd.metrics.series import Sample
from sketchd.monitors.feed import Feed
from sketchd.monitors.windows import Span


class Question(NamedTuple):
    monitor: Any
    samples: Sequence[Sample]
    """What the first pass said of this group and window."""
    details: dict[str, Any]
    spill: Spill
    span: Span
    common: dict[str, Any]
    """For what the answers of one monitor share."""


class Exact(NamedTuple):
    value: float
    bounds: tuple[float, float] | None = None
    """What the monitor promises of a series that has no bounds of its own."""
    note: str = ""


class Answer(ABC):
    def __init__(self, question: Question) -> None:
        self.question = question

    @property
    def reads(self) -> Span:
        """The times of the records that it is to be given."""
        return self.question.span

    @staticmethod
    def prepare(feed: Feed, later: Ints) -> Feed:
        """Work on all groups' updates. ``later`` is how many records followed each row."""
        return feed

    @abstractmethod
    def add(self, feed: Feed) -> None: ...

    def exact(self, sample: Sample) -> Exact | None:
        """None if the question has no answer, as for the mean of nothing."""
        raise NotImplementedError

    def findings(self) -> Iterator[tuple[Sample, Exact]]:
        for sample in self.question.samples:
            if (exact := self.exact(sample)) is not None:
                yield sample, exact


def keyed(key: bytes, rest: bytes) -> bytes:
    """A pair as one value to tally. Those of one key sort together, in the order of the rest."""
    return len(key).to_bytes(4) + key + rest


def pairs(tally: Tally) -> Iterator[tuple[bytes, bytes, int]]:
    """The key, the rest and the count of each ``keyed`` value, in order."""
    for (counts,) in stretches(tally):
        for value in sorted(counts):
            end = 4 + int.from_bytes(value[:4])
            yield value[4:end], value[end:], counts[value]
