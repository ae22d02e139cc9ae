"""What every sketch promises, whatever it estimates."""

import doctest
import inspect
import pkgutil
import re
import zlib
from importlib import import_module

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamsketch
from streamsketch import FormatError, Sketch
from tests.streamsketch import golden
from tests.streamsketch.case import all_cases, stream

MODULES = [
    import_module(f"streamsketch.{module.name}")
    for module in pkgutil.iter_modules(streamsketch.__path__)
]
CASES = all_cases()
CLASSES = sorted(Sketch._kinds.values(), key=lambda kind: kind.__name__)

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
quick = settings(max_examples=12, derandomize=True, deadline=None, database=None)
streams = st.builds(stream, st.sampled_from([0, 1, 5, 40, 300, 1500]), st.integers(0, 1000))


def answer(case, sketch):
    """As text, so that NaN equals NaN and arrays compare whole."""
    return repr(case.answer(sketch))


def sealed(body):
    return bytes(body) + zlib.crc32(body).to_bytes(4, "little")


def is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.startswith("streamsketch.")


def subclasses(kind):
    return {each for child in kind.__subclasses__() for each in (child, *subclasses(child))}


def test_every_sketch_class_has_a_kind_a_case_an_example_and_a_public_name():
    concrete = {
        kind
        for kind in subclasses(Sketch)
        if not inspect.isabstract(kind) and not kind.__name__.startswith("_")
    }
    assert concrete == set(CLASSES) == {type(case.make()) for case in CASES.values()}
    for kind in CLASSES:
        assert getattr(streamsketch, kind.__name__) is kind
        assert ">>>" in kind.__doc__, kind


def test_every_public_class_is_described_and_returns_only_public_types():
    public = {name: each for name, each in vars(streamsketch).items() if inspect.isclass(each)}
    own = {name for module in MODULES for name, each in vars(module).items() if is_ours(each)}
    for kind in public.values():
        assert kind.__doc__ and not kind.__doc__.startswith(f"{kind.__name__}("), kind
        for name, member in inspect.getmembers(kind):
            function = member.fget if isinstance(member, property) else member
            if not name.startswith("_") and callable(function):
                returned = str(getattr(function, "__annotations__", {}).get("return"))
                assert own & set(re.findall(r"\w+", returned)) <= public.keys(), (kind, name)


def test_the_examples_in_docstrings_run():
    results = [doctest.testmod(module) for module in MODULES]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > len(CLASSES)


@every_case
@quick
@given(ids=streams, cuts=st.lists(st.integers(0, 1500), max_size=6))
def test_batch_cuts_do_not_change_the_state(case, ids, cuts):
    cut, whole = case.fed(*np.split(ids, sorted(cuts))), case.fed(ids)
    assert cut.to_bytes() == whole.to_bytes()
    assert answer(case, cut) == answer(case, whole)


@every_case
@quick
@given(before=streams, after=streams)
def test_a_restored_sketch_and_a_copy_carry_on_like_the_original(case, before, after):
    original = case.fed(before)
    stored = original.to_bytes()
    twins = [Sketch.from_bytes(stored), type(original).from_bytes(stored), original.copy()]
    for twin in twins:
        assert answer(case, twin) == answer(case, original)
        assert twin.to_bytes() == stored
        case.feed(twin, after)
        assert original.to_bytes() == stored
    case.feed(original, after)
    assert {twin.to_bytes() for twin in twins} == {original.to_bytes()}


@every_case
@quick
@given(first=streams, second=streams)
def test_merging_keeps_its_promise_and_leaves_the_other_sketch_alone(case, first, second):
    merged, other = case.fed(first), case.fed(second)
    stored = other.to_bytes()
    if case.merge == "refused":
        with pytest.raises((ValueError, TypeError)):
            merged.merge(other)
        return
    merged.merge(other)
    assert merged.nbytes <= merged.max_nbytes
    assert answer(case, Sketch.from_bytes(merged.to_bytes())) == answer(case, merged)
    if case.merge == "exact":
        assert merged.to_bytes() == case.fed(first, second).to_bytes()
    case.feed(merged, stream(200, seed=2000))
    assert other.to_bytes() == stored


@every_case
def test_a_sketch_merges_with_itself_as_with_a_copy(case):
    if case.merge != "refused":
        sketch, twin = case.fed(stream(300)), case.fed(stream(300))
        sketch.merge(sketch)
        twin.merge(twin.copy())
        assert sketch.to_bytes() == twin.to_bytes()


@every_case
def test_an_unlike_sketch_is_not_merged(case):
    sketch = case.fed(stream(300))
    stored = sketch.to_bytes()
    strangers = [each.make() for each in CASES.values() if type(each.make()) is not type(sketch)]
    for other in [strangers[0], *([case.unlike()] if case.unlike else [])]:
        with pytest.raises(ValueError):
            sketch.merge(other)
    assert sketch.to_bytes() == stored


@every_case
def test_memory_stays_within_its_bound_when_every_element_is_new(case):
    sketch = case.make()
    most = sketch.max_nbytes
    for ids in np.split(np.arange(20_000) * 1_000_003, [1, 10, 100, 1000, 5000]):
        case.feed(sketch, ids)
        assert 0 <= sketch.nbytes <= sketch.max_nbytes == most


@every_case
def test_damaged_bytes_are_refused(case):
    stored = case.fed(stream(300)).to_bytes()
    for at in range(0, len(stored), 1 + len(stored) // 100):
        flipped = bytearray(stored)
        flipped[at] ^= 1 << at % 8
        for damaged in (bytes(flipped), stored[:at], stored + stored[: at + 1]):
            with pytest.raises(FormatError):
                Sketch.from_bytes(damaged)


@every_case
def test_altered_bytes_with_a_right_checksum_are_refused_or_make_a_working_sketch(case):
    body = case.fed(stream(300)).to_bytes()[:-4]
    random, refused = np.random.default_rng(0), 0
    for at in [*range(4, min(len(body), 44)), *random.integers(4, len(body), 40)]:
        altered = bytearray(body)
        altered[at] ^= 1 << random.integers(8)
        try:
            sketch = Sketch.from_bytes(sealed(altered))
        except FormatError:
            refused += 1
        else:
            assert sketch.nbytes <= sketch.max_nbytes
            assert Sketch.from_bytes(sketch.to_bytes()).to_bytes() == sketch.to_bytes()
    assert refused


@every_case
def test_a_newer_format_and_another_kind_are_named(case):
    sketch = case.make()
    newer = bytearray(sketch.to_bytes()[:-4])
    newer[3] += 1
    with pytest.raises(FormatError, match="newer release"):
        Sketch.from_bytes(sealed(newer))
    other = next(kind for kind in CLASSES if not isinstance(sketch, kind))
    with pytest.raises(FormatError, match=f"hold a {type(sketch).__name__}"):
        other.from_bytes(sketch.to_bytes())


@pytest.mark.parametrize("name", CASES)
def test_the_stored_form_is_pinned_and_every_version_still_opens(name):
    case = CASES[name]
    sketch = case.fed(golden.STREAM)
    assert golden.path_of(name, sketch).read_bytes() == sketch.to_bytes()
    for version in range(1, sketch._VERSION + 1):
        stored = (golden.DIRECTORY / f"{name}.v{version}.bin").read_bytes()
        assert answer(case, Sketch.from_bytes(stored)) == answer(case, sketch)
