"""Following paths through JSON with the scanner: into lists, selections and strings.

``values.find`` is the definition that this must agree with.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sketchd.arrays import Bytes, Ints, Mask
from sketchd.errors import UsageError
from sketchd.records import _text
from sketchd.records.columns import MOST_ELEMENTS, Column, Kind, TooManyElements, interleave
from sketchd.records.formats.json import _json
from sketchd.records.formats.json.plan import Plan
from sketchd.records.paths import EVERY, Match, Probe, Step, Steps, parse, split_at_fork
from sketchd.records.rejections import Reason
from streamsketch import Items

Found = dict[Steps, Column]

_WHOLE = Plan([()])
_TYPES = np.frombuffer(b'0"[{', np.uint8)
_CPU_PATHS = {"avx512": -1, "avx2": -1, "portable": 0}  # the scanner gains nothing from AVX-512


def instruction_set() -> str:
    """The best that the processor has, unless SKETCHD_CPU_PATH asks for less."""
    if (path := os.environ.get("SKETCHD_CPU_PATH") or "avx512") not in _CPU_PATHS:
        raise UsageError("SKETCHD_CPU_PATH must be avx512, avx2 or portable")
    return _json.INSTRUCTION_SETS[_CPU_PATHS[path]]


class Spans(NamedTuple):
    """A JSON value for each row, or an empty stretch."""

    data: Bytes
    starts: Ints
    ends: Ints


class _Stop(NamedTuple):
    """Where a scan found some values. A string's stretch is without its quotes."""

    spans: Spans
    kinds: Bytes

    def types(self) -> Column:
        data, starts, _ = self.spans
        composite, missing = self.kinds == Kind.COMPOSITE, self.kinds == Kind.MISSING
        mark = data.take(starts - ~composite, mode="clip")
        at = np.where(composite, 2 + (mark == ord("{")), mark == ord('"'))
        return Column(Items._trusted(_TYPES, at, at + ~missing), missing.view(np.uint8))

    def may_hold_json(self) -> Mask | None:
        scalars = (self.kinds != Kind.MISSING.value) & (self.kinds != Kind.COMPOSITE.value)
        if not scalars.any():
            return None
        first = self.spans.data.take(self.spans.starts, mode="clip")
        scalars &= (first | 32 == ord("{")) | (first == ord("\\"))
        return scalars if scalars.any() else None


@dataclass(frozen=True)
class Picker:
    max_depth: int
    instructions: str

    def documents(self, plan: Plan, spans: Spans, verdicts: Bytes) -> tuple[Found, Mask | None]:
        """Judge and read the spans whose verdict is 0. Also says which had to be mended, if any."""
        unjudged = verdicts == 0
        found = self._pick(plan, spans, verdicts, checked=False)
        if not (broken := unjudged & (verdicts == Reason.MALFORMED.value)).any():
            return found, None
        again = Spans(*_json.mend(*spans, broken.view(np.uint8)))
        if not (mended := again.ends > again.starts).any():
            return found, None
        second = (~mended).view(np.uint8)
        others = self._pick(plan, again, second, checked=False)
        verdicts[mended] = second[mended]
        return {path: _either(mended, others[path], found[path]) for path in found}, mended

    def strings(self, plan: Plan, texts: Items) -> tuple[Found, Mask]:
        """Read the texts that start as JSON does, and say which those are."""
        opened = _text.has(texts, b"{", "prefix") | _text.has(texts, b"[", "prefix")
        spans = Spans(texts.data, texts.starts, texts.ends)
        return self.documents(plan, spans, (~opened).view(np.uint8))[0], opened

    def _elements(self, plan: Plan, spans: Spans) -> Found:
        return self._pick(plan, spans, np.zeros(len(spans.starts), np.uint8), checked=True)

    def _pick(self, plan: Plan, spans: Spans, verdicts: Bytes, checked: bool) -> Found:
        count, copied = len(verdicts), len(plan.leaves)
        if not len(spans.data) or (checked and not spans.ends.any()):
            verdicts[verdicts == 0] = Reason.MALFORMED
            return {path: Column.missing(count, EVERY in path) for path in plan.paths}
        texts, bounds, (starts, ends), kinds = _json.scan(
            *spans, verdicts, plan.tree, copied, self.max_depth, checked, self.instructions
        )
        found = {
            path: Column(Items._trusted(texts, bounds[at, :-1], bounds[at, 1:]), kinds[at])
            for at, path in enumerate(plan.leaves)
        }
        stops = {
            way: _Stop(Spans(spans.data, starts[at], ends[at]), kinds[copied + at])
            for way, at in plan.stops.items()
        }
        for way in plan.forks:
            found.update(self._fork(plan, way, stops[way]))
        self._enter_strings(plan, stops, found)
        return found

    def _fork(self, plan: Plan, way: Steps, stop: _Stop) -> Iterator[tuple[Steps, Column]]:
        forks = plan.forks[way]
        if Probe.TYPE in forks:
            yield (*way, Step(Probe.TYPE)), stop.types()
            if len(forks) == 1:
                return
        listed = _json.elements(*stop.spans, stop.kinds, MOST_ELEMENTS, self.instructions)
        if listed is None:
            raise TooManyElements
        starts, ends, owners = listed
        elements = Spans(stop.spans.data, starts, ends)
        keys = [parse(fork.key) for fork in forks if isinstance(fork, Match)]
        in_all = self._elements(plan.inner([*forks.get(None, ()), *keys]), elements)
        later = (np.diff(owners, prepend=-1) == 0).view(np.uint8)
        for fork, rests in forks.items():
            if fork is None:
                for rest in rests:
                    yield (*way, EVERY, *rest), _gathered(in_all[rest], owners, later)
            elif isinstance(fork, Match):
                key = in_all[parse(fork.key)]
                hits = (_text.has(key.items, fork.value.encode(), "whole") & key.scalar).nonzero()[
                    0
                ]
                hits = hits[np.diff(owners[hits], prepend=-1) != 0]
                chosen = np.zeros((2, len(stop.kinds)), np.int64)
                chosen[:, owners[hits]] = starts[hits], ends[hits]
                inside = self._elements(plan.inner(rests), Spans(elements.data, *chosen))
                yield from (((*way, Step(fork), *rest), inside[rest]) for rest in rests)

    def _enter_strings(self, plan: Plan, stops: dict[Steps, _Stop], found: Found) -> None:
        unfound: dict[Steps, Mask] = {}
        for way, paths in plan.doors.items():
            if (likely := stops[way].may_hold_json()) is None:
                continue
            data, starts, ends = stops[way].spans
            quoted = Spans(data, (starts - 1) * likely, (ends + 1) * likely)
            inner = plan.inner([path[len(way) :] for path in paths], in_list=False)
            inside, opened = self.strings(inner, self._elements(_WHOLE, quoted)[()].items)
            for path in paths:
                leg, rest = split_at_fork(path)
                if path not in unfound:
                    unfound[path] = (stops[leg] if rest else found[path]).kinds == Kind.MISSING
                rows = opened if leg == way else opened & unfound[path]
                unfound[path] &= ~rows
                found[path] = _either(rows, inside[path[len(way) :]], found[path])


def _either(rows: Mask, first: Column, second: Column) -> Column:
    return interleave([(rows, first), (~rows, second)])


def _gathered(column: Column, owners: Ints, later: Bytes) -> Column:
    """A column of elements as one of their owners. ``later`` is 1 for all but each one's first."""
    if column.rows is None or column.levels is None:
        return Column(column.items, column.kinds, owners, later)
    levels = np.where(column.levels, column.levels + 1, later[column.rows])
    return Column(column.items, column.kinds, owners[column.rows], levels)
