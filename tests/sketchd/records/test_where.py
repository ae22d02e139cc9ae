import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from sketchd.config.loader import parse
from sketchd.records import _text
from sketchd.records.where import Where
from streamsketch import BloomFilter, Items, UltraLogLog
from tests.support.records import decode

VALUES = ["click", "clicked on it", "", 200, "200", 404.5, True, None, {}]


def passing(where, values):
    spam = BloomFilter.for_capacity(10, 1e-6)
    spam.update(["click", ""])
    where = Where.model_validate(where)
    mask = decode(values, where.fields).matches(where, {"spam": spam})
    return [value for value, passed in zip(values, mask.tolist(), strict=True) if passed]


def all_but(*values):
    return [value for value in VALUES if value not in values]


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("click", ["click"]),
        ("", [""]),
        (200.0, [200, "200"]),
        (True, [True]),
        (["click", 404.5], ["click", 404.5]),
        ({"in": ["", "click", *range(300)]}, ["click", "", 200, "200"]),
        ({"eq": "clicked on it"}, ["clicked on it"]),
        ({"eq": "clicked on us"}, []),
        ({"ne": ""}, all_but("")),
        ({"not_in": ["click", 200]}, all_but("click", 200, "200")),
        ({"not_in": []}, VALUES),
        ({"gt": 200}, [404.5]),
        ({"gte": "200"}, [200, "200", 404.5]),
        ({"lt": 404.5}, [200, "200"]),
        ({"gt": 200, "lte": 404.5}, [404.5]),
        ({"prefix": "click"}, ["click", "clicked on it"]),
        ({"prefix": ""}, all_but(None, {})),
        ({"suffix": ["ked on it", 0]}, ["clicked on it", 200, "200"]),
        ({"contains": "ck", "ne": "click"}, ["clicked on it"]),
        ({"regex": r"^\d*$"}, ["", 200, "200"]),
        ({"exists": True}, all_but(None)),
        ({"exists": False}, [None]),
        ({"in_filter": "spam"}, ["click", ""]),
        ({"not_in_filter": "spam"}, all_but("click", "")),
        ({"sampled": 1}, all_but(None, {})),
    ],
)
def test_each_operator_passes_what_it_should(entry, expected):
    passed = passing({"a": entry}, [{"a": value} for value in VALUES])
    assert [record["a"] for record in passed] == expected


def test_all_entries_of_one_mapping_must_hold():
    values = [{"a": 1, "b": 1}, {"a": 1, "b": 2}, {"c": 3}, {}]
    assert passing([{"a": 1, "b": 2}, {"c": 3}], values) == values[1:3]
    assert decode(values).matches(Where(), {}) is None


def test_one_element_of_a_list_must_pass_and_none_be_ruled_out():
    values = [{"t": [1, 9]}, {"t": [5, 9]}, {"t": [5]}, {"t": []}]
    assert passing({"t[*]": {"gt": 2, "lt": 8}}, values) == values[1:3]
    assert passing({"t[*]": {"ne": 9}}, values) == values[2:]
    assert passing({"t[*]": {"exists": False}}, values) == values[3:]


def test_long_ids_compare_exactly():
    values = [{"id": 2**62 + step} for step in range(3)]
    assert passing({"id": {"gt": 2**62 + 1}}, values) == values[2:]
    assert passing({"id": 2**62 + 1}, values) == values[1:2]


def test_a_yaml_number_matches_as_written_and_as_a_number():
    text = b"streams: {s: {}}\nmonitors: {m: {type: distinct, field: a, where: {a: [01234, 1.10]}}}"
    where = parse(text, Path("c.yaml")).monitors["m"].where
    values = [{"a": value} for value in ("01234", 1234, "1.10", 1.1, "1.100")]
    assert passing(where, values) == values[:4]


def test_sampling_by_key_keeps_the_share_of_repeated_queries():
    once, twice = 30_000, 10_000
    values = [{"q": query} for query in [*range(once + twice), *range(twice)]]
    counts = Counter(record["q"] for record in passing({"q": {"sampled": 0.1}}, values))
    assert len(counts) == pytest.approx(4000, rel=0.05)
    assert all(count == 1 + (query < twice) for query, count in counts.items())
    repeated = sum(count == 2 for count in counts.values()) / len(counts)
    assert repeated == pytest.approx(twice / (once + twice), abs=0.02)

    by_record = Counter(each["q"] for each in passing({"$offset": {"sampled": 0.1}}, values))
    repeated = sum(count == 2 for count in by_record.values()) / len(by_record)
    assert repeated == pytest.approx(twice / (10 * once + 19 * twice), abs=0.007)

    sketch = UltraLogLog(12)
    sketch.update(counts.keys())
    assert sketch.estimate().lower <= len(counts) <= sketch.estimate().upper


def test_a_smaller_sample_is_inside_a_larger_one_and_never_changes():
    values = [{"u": user} for user in range(60)]
    tenth, half = (passing({"u": {"sampled": share}}, values) for share in (0.1, 0.5))
    assert [each["u"] for each in tenth] == [9, 16, 21, 22, 30, 44, 45, 46]
    assert all(each in half for each in tenth)


@settings(derandomize=True, max_examples=80, deadline=None)
@given(
    st.from_regex(
        r"[+-]?([0-9]{1,25}\.?[0-9]{0,25}|\.[0-9]+)([eE][+-]?[0-9]{1,3})?", fullmatch=True
    )
)
def test_numeric_text_becomes_the_nearest_float(text):
    [number] = _text.numbers(Items([text]))
    assert number == float(text) if math.isfinite(float(text)) else math.isnan(number)


def test_other_text_is_not_a_number():
    others = [
        "",
        "-",
        ".",
        "1e",
        "1e+",
        "1.2.3",
        "1_0",
        "0x10",
        "NaN",
        "inf",
        "1e999",
        "1 2",
        "true",
    ]
    assert np.isnan(_text.numbers(Items(others))).all()


def test_identity_ignores_order_and_spelling():
    one = Where.model_validate([{"a": [2, 1], "b": {"gt": 1.0, "lt": 5}}, {"c": "x"}])
    two = Where.model_validate([{"c": {"eq": "x"}}, {"b": {"lt": 5, "gt": 1}, "a": ["1", 2]}])
    other = Where.model_validate([{"c": "y"}, {"b": {"lt": 5, "gt": 1}, "a": [1, 2]}])
    assert one.identity() != other.identity()
    assert one.identity() == two.identity()
    assert Where.model_validate({"a": {"in_filter": "f", "not_in_filter": "g"}}).filters == {
        "f",
        "g",
    }


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"a": None}, "exists: false"),
        ({"a": {"eq": None}}, "exists: false"),
        ({"a": {}}, "no operator"),
        ({"a": []}, "empty list"),
        ({"a": {"eq": [1]}}, "one value"),
        ({"a": {"gt": "many"}}, "must be a number"),
        ({"a": {"sampled": 10}}, "less than or equal to 1"),
        ({"a": {"regex": "("}}, "not a valid regular expression"),
        ({"a": {"equals": 1}}, "equals"),
        ("a == 1", "must map fields"),
        ([], "empty list"),
    ],
)
def test_a_bad_where_is_refused_with_the_fix(where, message):
    with pytest.raises(ValidationError, match=message):
        Where.model_validate(where)
