from tests.support.records import NOW, batch_of, decode, field, reasons, texts


def wrapped(payload):
    return {"schema": {"type": "struct"}, "payload": payload}


def test_connect_records_read_the_same_with_schemas_and_without():
    values = [wrapped({"id": "é\n", "t": [1, 2]}), {"id": 2, "t": [3]}, wrapped(None), wrapped({})]
    records = decode(values, ["id", "t[*]"], envelope="connect")
    assert reasons(records) == [None, None, "tombstone", None]
    assert texts(records.column("id")) == ["é\n", "2", None, None]
    assert texts(records.column("t[*]")) == [["1", "2"], ["3"], [None], [None]]


def test_debezium_paths_mean_the_row_after_a_change_or_before_a_delete():
    def change(op, before, after):
        return {"op": op, "before": before, "after": after, "source": {"ts_us": NOW * 1000 - 1}}

    values = [
        wrapped(change("c", None, {"city": "Oslo"})),
        change("u", {"city": "Oslo"}, {"city": None}),
        wrapped(change("d", {"city": "Rome"}, None)),
        None,
        {"city": "not a change"},
    ]
    paths = ["city", "$op", "$before.city", "$after.city"]
    records = decode(values, paths, envelope="debezium", time="$source.ts_us")
    assert reasons(records) == [None, None, None, "tombstone", "malformed"]
    assert "Debezium" in records.cause(4)
    assert records.times[:3].tolist() == [NOW] * 3
    assert [texts(records.column(path))[:3] for path in paths] == [
        ["Oslo", None, "Rome"],
        ["c", "u", "d"],
        [None, "Oslo", "Rome"],
        ["Oslo", None, None],
    ]


def test_a_key_is_unwrapped_like_its_value():
    batch = batch_of([{"op": "c"}] * 2, keys=[wrapped({"id": 1}), {"id": 2}])
    assert field("$key.id", batch, envelope="debezium") == ["1", "2"]
