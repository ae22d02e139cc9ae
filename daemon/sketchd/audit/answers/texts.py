"""Each text's exact similarity to the earlier ones."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from sketchd.arrays import Floats, Ints
from sketchd.audit.answers.base import Answer, Exact, Question
from sketchd.metrics.series import Sample
from sketchd.monitors.feed import Feed

MOST_TEXTS = 20_000
_MOST_BYTES = 4 << 20
_MARGIN = 0.1


class _Texts:
    """Those of all groups, while they are few enough to compare."""

    def __init__(self) -> None:
        self.held: list[tuple[int, Answer, bytes]] = []
        self.count = self.size = 0
        self.similarities: dict[Answer, list[float]] | None = None

    @property
    def whole(self) -> bool:
        return self.count <= MOST_TEXTS and self.size <= _MOST_BYTES


class NearDuplicates(Answer):
    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._texts: _Texts = question.common.setdefault("texts", _Texts())
        self._count = 0

    @staticmethod
    def prepare(feed: Feed, later: Ints) -> Feed:
        texts = feed.values[0]
        return feed.with_values(texts, later[feed.rows]).skip(texts.starts == texts.ends, None)

    def add(self, feed: Feed) -> None:
        (texts, later), everyone = feed.values, self._texts
        self._count += len(feed)
        everyone.count += len(feed)
        everyone.size += int((texts.ends - texts.starts).sum())
        if everyone.whole:
            everyone.held += zip(later.tolist(), [self] * len(feed), texts, strict=True)

    def findings(self) -> Iterator[tuple[Sample, Exact]]:
        samples = {each.labels["result"]: each for each in self.question.samples}
        duplicates, total = samples["duplicate"], sum(each.value for each in samples.values())
        note = "" if self._texts.whole else "too many texts to compare"
        both = Sample(duplicates.family, {**duplicates.labels, "result": "any"}, total)
        yield both, Exact(self._count, (total, total), note)
        if self._texts.whole:
            similarities, threshold = self._similarities(), self.question.monitor.settings.threshold
            surely, exactly, possibly = (
                sum(each >= least for each in similarities)
                for least in (min(threshold + _MARGIN, 1), threshold, threshold - _MARGIN)
            )
            # Each verdict within the margin may go either way.
            bounds = duplicates.value - (possibly - exactly), duplicates.value + (exactly - surely)
            yield duplicates, Exact(exactly, (max(bounds[0], 0), min(bounds[1], total)))

    def _similarities(self) -> list[float]:
        everyone, settings = self._texts, self.question.monitor.settings
        if everyone.similarities is None:
            held = sorted(everyone.held, key=lambda each: -each[0])
            sets = [_shingles(text, settings.shingle) for *_, text in held]
            everyone.similarities = defaultdict(list)
            for (_, answer, _), best in zip(held, _closest(sets, settings.capacity), strict=True):
                everyone.similarities[answer].append(best)
        return everyone.similarities[self]


def _shingles(text: bytes, length: int) -> list[str]:
    plain = re.sub(rb"[\x00- ]+", b" ", text.lower()).strip(b" ").decode()
    return [*{plain[at : at + length] for at in range(max(len(plain) - length, 0) + 1)}]


def _closest(sets: Sequence[list[str]], capacity: int) -> Iterator[float]:
    """Each set's greatest Jaccard index with one of the ``capacity`` before it."""
    holders: dict[str, list[int]] = defaultdict(list)
    for number, members in enumerate(sets):
        for member in members:
            holders[member].append(number)
    arrays = {member: np.array(numbers) for member, numbers in holders.items()}
    met = dict.fromkeys(arrays, 0)
    sizes: Floats = np.array([*map(len, sets)], np.float64)
    for number, members in enumerate(sets):
        earlier = [arrays[each][max(met[each] - capacity, 0) : met[each]] for each in members]
        first = max(number - capacity, 0)
        shared = np.bincount(np.concatenate(earlier), minlength=number)[first:]
        yield float((shared / (sizes[first:number] + len(members) - shared)).max(initial=0))
        for member in members:
            met[member] += 1
