"""Many events in one record, and lists too long to hold at once."""

import json
import random
import tracemalloc

import pytest
from pydantic import ValidationError

from sketchd.records import decoder as decoding
from sketchd.records.columns import MOST_ELEMENTS
from sketchd.records.settings import StreamSettings
from tests.support.offline import NOW, Run
from tests.support.records import batch_of, decode, field, reasons, texts

EACH = "a[*].b[*]"


def nested(generator):
    def some(make):
        return generator.choice([None, 7, [], *([make() for _ in range(n)] for n in (1, 2, 3))])

    def event():
        return {"n": generator.random(), "tags": some(generator.random)}

    return {
        "id": generator.random(),
        "a": some(lambda: {"k": generator.random(), "b": some(event)}),
    }


def test_events_are_what_nested_loops_find():
    generator = random.Random(1)
    records = [nested(generator) for _ in range(300)]

    def listed(value):
        return value if isinstance(value, list) else []

    expected = [
        (str(top["id"]), str(mid["k"]), str(each["n"]), [*map(str, listed(each["tags"]))] or [None])
        for top in records
        for mid in listed(top["a"])
        for each in listed(mid["b"])
    ]
    paths = ["$root.id", "$root.a[*].k", "n", "tags[*]"]
    decoded = decode(records, [*paths, "$offset"], each=EACH)
    found = zip(*(texts(decoded.column(path)) for path in paths), reasons(decoded), strict=True)
    assert [tuple(event) for *event, reason in found if reason is None] == expected
    assert sorted(set(decoded.batch.offsets.tolist())) == [*range(100, 400)]


def test_a_record_with_no_list_is_rejected_and_one_with_an_empty_list_is_filtered():
    records = decode(
        [{"a": []}, {"b": [1]}, {"a": {}}, b"{", {"a": [{"t": "x"}, {"t": NOW // 2}]}],
        each="a",
        time="t",
    )
    assert reasons(records) == [
        "filtered",
        "no_events",
        "no_events",
        "malformed",
        "invalid_time",
        None,
    ]
    assert "no list at a[*]" in records.cause(1)


def test_a_top_level_array_a_list_in_a_string_and_a_list_in_an_envelope_are_lists_too():
    events = [{"n": 1}, {"n": 2}]
    assert field("n", [events], each="[*]") == ["1", "2"]
    assert field("n", [{"body": json.dumps(events)}], each="body[*]") == ["1", "2"]
    assert field("$root.tags[*]", [{"tags": [1, 2]}], each="tags") == ["1", "2"]
    assert field(
        "n", [f"a={json.dumps(json.dumps(events))}".encode()], each="a", format="logfmt"
    ) == ["1", "2"]
    changes = [{"op": "c", "after": {"a": events}}, {"op": "d", "before": {"a": events[:1]}}]
    assert field("$op", changes, each="a", envelope="debezium") == ["c", "c", "d"]
    assert field("$key", batch_of([events], [b"k"]), each="[*]") == ["k", "k"]


@pytest.mark.parametrize(
    ("stream", "message"),
    [
        ({"time": "$root.t"}, "is for streams with `each`"),
        ({"each": "a", "fields": {"x": {"from": "$root.b[*]"}}}, "not on the way to a"),
        ({"each": "$key.a"}, "must be a list in the record's value"),
        ({"fields": {"x": {"product": ["a[*].n", "b[*].n"]}}}, "different lists"),
        ({"where": {"a": {"in_filter": "spam"}}}, "for a monitor's where"),
    ],
)
def test_what_cannot_be_read_is_refused(stream, message):
    with pytest.raises(ValidationError, match=message):
        StreamSettings.model_validate(stream)


BATCHES = """
streams: {events: {each: items, where: {n: {ne: 0}}}}
monitors:
  events: {type: count, windows: [all]}
  some: {type: sample, keep: [n], size: 100, windows: [all]}
  copy: {type: forward, topic: out}
"""


def test_events_count_once_when_batches_overlap_and_a_record_is_forwarded_once():
    run = Run(BATCHES)
    records = [{"items": [{"n": 10 * record + n} for n in range(3)]} for record in range(6)]
    whole = run.batch(records)
    first, _ = decoding.cut(whole, 10**9)
    run.offline.count("events", first)
    run.restart()
    for _ in range(2):
        run.pipeline.count("events", whole, {})
    assert [parcel.batch.offsets[parcel.rows].tolist() for parcel in run.pipeline.outbox] == [
        [3, 4, 5]
    ]
    assert run.value("sketchd_events_total") == 17
    assert run.value("sketchd_records_total") == 18
    assert run.value("sketchd_records_filtered_total") == 1
    assert run.samples("sketchd_records_rejected_total") == []
    assert len({each["fields"]["n"] for each in run.details("some")[0]["records"]}) == 17


def test_a_streams_where_drops_records_before_their_time_is_read():
    stream = {"where": {"kind": {"ne": "beat"}}, "time": "t"}
    assert reasons(decode([{"kind": "beat"}, {"kind": "view"}], **stream)) == [
        "filtered",
        "missing_time",
    ]


def test_new_keys_are_part_of_a_streams_identity_only_once_they_are_set():
    old = {"fields": {"x": {"from": "y"}}}
    assert StreamSettings.model_validate(old).identity(["x"], defaults=True) == {
        "format": "json",
        "csv": None,
        "envelope": None,
        "time": None,
        "fields": {
            "x": {"from": "y", "url_param": None, "regex": None, "transform": [], "default": None}
        },
    }
    steps = [
        {"from": ["y", "z"]},
        {"template": "{y}"},
        {"product": ["y", 2]},
        {"from": "y", "replace": {"pattern": "a", "with": "b"}},
        *({"from": "y", "split": ",", "take": take} for take in ("first", "last")),
    ]
    edits = [
        {},
        {"each": "a"},
        {"where": {"a": 1}},
        {"where": {"a": {"not": 1}}},
        {"format": "combined_log"},
    ]
    edits += [{"format": "combined_log", "combined_log": {"extra": ["y"]}}]
    edits += [{"fields": {"x": each}} for each in steps]
    for defaults in (False, True):
        identities = {
            json.dumps(StreamSettings.model_validate(old | edit).identity(["x"], defaults))
            for edit in edits
        }
        assert len(identities) == len(edits)


def peak_while(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("stream", "fields", "series"),
    [
        ("{}", "[u, 'tags[*]']", "sketchd_records_skipped_total"),
        ("{each: tags}", "[$root.u, '$root.tags[*]']", "sketchd_records_rejected_total"),
    ],
)
def test_a_long_value_is_not_repeated_for_each_element_of_a_long_list(stream, fields, series):
    run = Run(
        f"{{streams: {{events: {stream}}}, monitors: {{m: {{type: distinct, field: {fields}}}}}}}"
    )
    small = [{"u": "a", "tags": [1, 2]}, {"u": "b", "tags": [1]}]
    records = [small[0], {"u": "x" * 60_000, "tags": [0] * 60_000}, small[1]]
    assert peak_while(lambda: run.feed(records)) < 40e6
    assert run.value("sketchd_distinct") == pytest.approx(3, rel=0.01)
    assert run.value(series, reason="too_large") > 0


def test_long_lists_are_counted_a_few_records_at_a_time_and_a_longer_one_is_refused_alone():
    run = Run("monitors: {m: {type: count, weight: 'k[*]', by: [g]}}")
    record = b'{"ts":%d,"g":"a","k":[%s1]}'
    long, too_long = (record % (NOW, b"1," * size) for size in (449_999, MOST_ELEMENTS))
    batch = run.batch([long] * 4 + [too_long, {"g": "a", "k": [1]}] + [long] * 4)
    assert peak_while(lambda: run.offline.count("events", batch)) < 110e6
    assert run.value("sketchd_events_total", g="a") == 8 * 450_000 + 1
    assert run.value("sketchd_records_total") == 10
    assert run.value("sketchd_records_rejected_total", reason="too_large") == 1
