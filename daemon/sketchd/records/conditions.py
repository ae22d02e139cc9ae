"""Evaluating ``where`` over columns."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from functools import lru_cache, partial, reduce
from typing import TYPE_CHECKING, Protocol

import numpy as np

from sketchd.arrays import Mask
from sketchd.records import _text
from sketchd.records.columns import Kind
from sketchd.records.memo import memoized_test
from sketchd.records.networks import Networks, address_range
from sketchd.records.patterns import glob_as_regex
from sketchd.records.searching import Tester
from sketchd.records.where import Condition
from sketchd.sketch_internals import reseed
from streamsketch import Items

if TYPE_CHECKING:
    from sketchd.records.records import Records

# Fixed for ever, so that every process keeps the same sample. No sketch uses this seed, so the
# values kept look random to all of them.
_SAMPLING_SEED = 0x73616D706C6564
_COMPARED_IN_TURN = 4
_EXACT_IN_A_FLOAT = 2**53
_COMPARISONS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}


class KeyFilter(Protocol):
    """The list of a ``bloom`` monitor."""

    @property
    def nbytes(self) -> int: ...

    def contains(self, items: Items, /) -> Mask: ...


def holds(
    condition: Condition, path: str, records: Records, filters: Mapping[str, KeyFilter]
) -> Mask:
    """The rows that pass. Of a list, one element must meet all that is asked for, and no element
    may be one that is ruled out."""
    column = records.column(path)
    verdicts = []
    if wanted := list(_wanted(condition, path, records, filters)):
        verdicts.append(column.any_in_row(reduce(operator.and_, wanted, column.scalar)))
    ruled_out = [_is_in(column.items, each) for each in (condition.ne, condition.not_in) if each]
    if condition.not_in_filter is not None:
        ruled_out.append(records.member(path, filters[condition.not_in_filter]))
    if ruled_out:
        verdicts.append(~column.any_in_row(reduce(operator.or_, ruled_out) & column.scalar))
    if condition.not_ is not None:
        verdicts.append(~holds(condition.not_, path, records, filters))
    if condition.exists is not None:
        verdicts.append(column.any_in_row(column.kinds != Kind.MISSING) == condition.exists)
    return reduce(operator.and_, verdicts) if verdicts else np.ones(len(records), np.bool_)


def _wanted(
    condition: Condition, path: str, records: Records, filters: Mapping[str, KeyFilter]
) -> Iterator[Mask]:
    items = records.column(path).items
    for values in (condition.eq, condition.in_):
        if values is not None:
            yield _is_in(items, values)
    for name in _COMPARISONS:
        if (limit := getattr(condition, name)) is not None:
            yield _compare(records, path, name, limit)
    for place in ("prefix", "suffix", "contains"):
        if (needles := getattr(condition, place)) is not None:
            yield _has_any(items, needles, place)
    if condition.regex is not None:
        yield _searcher(condition.regex)(items)
    if condition.glob is not None:
        yield reduce(operator.or_, (_globber(pattern)(items) for pattern in condition.glob))
    if condition.cidr is not None:
        yield _networks(condition.cidr).contains(items)
    if condition.in_filter is not None:
        yield records.member(path, filters[condition.in_filter])
    if condition.sampled is not None:
        yield reseed(items.hashes, _SAMPLING_SEED) <= min(int(condition.sampled * 2**64), 2**64 - 1)


def _has_any(items: Items, needles: tuple[str, ...], place: str) -> Mask:
    return reduce(operator.or_, (_text.has(items, needle.encode(), place) for needle in needles))


def _is_in(items: Items, values: tuple[str, ...]) -> Mask:
    if len(values) <= _COMPARED_IN_TURN:
        return _has_any(items, values, "whole")
    return _text.among(items, _by_hash(values))


def _compare(records: Records, path: str, name: str, limit: float) -> Mask:
    numbers, compare = records.numbers(path), _COMPARISONS[name]
    result: Mask = compare(numbers, float(limit))
    if abs(limit) >= _EXACT_IN_A_FLOAT:  # long ids that round to the limit may still differ from it
        ties = numbers == float(limit)
        exactly = memoized_test(lambda value: compare(Decimal(value.decode()), limit))
        result[ties] = exactly(records.column(path).items[ties])
    return result


@lru_cache(maxsize=256)
def _by_hash(values: tuple[str, ...]) -> Items:
    items = Items(values)
    return items[np.argsort(items.hashes)]


@lru_cache(maxsize=64)
def _searcher(regex: str) -> Callable[[Items], Mask]:
    return Tester(regex)


@lru_cache(maxsize=256)
def _globber(pattern: str) -> Callable[[Items], Mask]:
    if "[" not in pattern:
        return partial(_text.glob, pattern=pattern.encode())
    return _searcher(glob_as_regex(pattern))


@lru_cache(maxsize=256)
def _networks(written: tuple[str, ...]) -> Networks:
    return Networks(map(address_range, written))
