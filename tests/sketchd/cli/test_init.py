import asyncio
import json

import pytest

from sketchd.cli.init import init
from sketchd.config.loader import load
from sketchd.errors import UsageError
from sketchd.pipeline.offline import Offline
from sketchd.pipeline.plan import Plan
from sketchd.pipeline.replay import for_files, replay
from tests.support.daemon import sketchd

EPOCH = 1_700_000_000


@pytest.fixture
def start(tmp_path):
    """Run init on a file, replay the file with the result, and give the stream and rejections."""

    def start(source, **options):
        if isinstance(source, list):
            lines = [each if isinstance(each, str) else json.dumps(each) for each in source]
            (source := tmp_path / "my events.txt").write_text("\n".join(lines))
        init(file=source, output=tmp_path / "out.yaml", force=True, **options)
        config = for_files(load(tmp_path / "out.yaml"))
        ((name, stream),) = config.streams.items()
        asyncio.run(replay(offline := Offline(Plan(config)), {name: [str(source)]}))
        samples = offline.report().samples()
        rejected = {
            each.labels["reason"]: each.value
            for each in samples
            if each.family.name == "sketchd_records_rejected_total" and each.value
        }
        return config, stream, rejected

    return start


def watched(config):
    fields = ((each.type, getattr(each, "field", None)) for each in config.monitors.values())
    return {(kind, field[0] if isinstance(field, tuple) else field) for kind, field in fields}


@pytest.mark.parametrize(
    ("name", "format", "time", "rejections", "monitor"),
    [
        ("usagov-clicks.jsonl", "json", "t", {"missing_time": 120}, ("top", "u")),
        ("apache-access.log", "combined_log", "time", {"malformed": 1}, ("distinct", "client")),
        ("sms.tsv", "csv", None, {}, ("distinct", "column2")),
        ("disposable-domains.txt", "text", None, {}, ("distinct", "line")),
    ],
)
def test_each_real_sample_gets_a_configuration_that_runs(
    start, sample_data, name, format, time, rejections, monitor
):
    config, stream, rejected = start(sample_data / name)
    assert (stream.format, stream.time and stream.time.field) == (format, time)
    assert rejected == rejections
    assert monitor in watched(config)


def test_logfmt_gets_monitors_that_suit_its_fields(start):
    lines = [f"ts={EPOCH + n} level={'ab'[n % 2]} user_id={n % 30} took_ms={n}" for n in range(60)]
    config, stream, rejected = start(lines)
    assert (stream.format, stream.time.field, rejected) == ("logfmt", "ts", {})
    assert {("distinct", "user_id"), ("quantiles", "took_ms")} <= watched(config)
    assert config.monitors["records"].by == {"level": "level"}


def test_a_spreadsheet_gives_its_header_delimiter_and_date_layout(start):
    rows = [f'{n + 1:02}.03.2024 10:00;"a;{n}";NO' for n in range(28)]
    _, stream, rejected = start(["Order date;Item (name);Land", *rows])
    assert (stream.csv.columns, stream.csv.delimiter) == (
        ("Order date", "Item (name)", "Land"),
        ";",
    )
    assert (stream.time.field, stream.time.format) == ("Order date", "%d.%m.%Y %H:%M")
    assert rejected == {"header": 1}


def test_a_title_and_an_empty_heading_do_not_hide_the_header(start):
    _, stream, rejected = start(["Report,,", ",user,amount", *(f"{n},u{n},5" for n in range(9))])
    assert (stream.csv.columns, rejected) == (("column1", "user", "amount"), {"header": 1})


def test_an_ambiguous_date_is_left_for_the_user_to_choose(start, tmp_path):
    _, stream, _ = start([{"date": f"01/0{n}/2024 10:00"} for n in range(1, 9)])
    assert stream.time is None
    assert "# time: {field: date, format: '%m/%d/%Y %H:%M'}" in (tmp_path / "out.yaml").read_text()


def test_ids_and_birthdays_are_not_taken_for_the_time(start):
    records = [
        {"order_id": EPOCH + n, "birth_date": f"200{n}-01-01T00:00:00Z"} for n in range(1, 9)
    ]
    assert start(records)[1].time is None


@pytest.mark.parametrize(
    "lines",
    [
        ["Well, it rains", "so x=1 is what we have", "no, no, no", "fine"] * 5,
        [f"https://example.org/?page={n}" for n in range(20)],
    ],
    ids=["prose", "URLs"],
)
def test_commas_and_equals_signs_alone_make_no_format(start, lines):
    assert start(lines)[1].format == "text"


@pytest.mark.parametrize(
    ("envelope", "wrap"),
    [
        ("connect", lambda row: {"schema": {}, "payload": row}),
        ("debezium", lambda row: {"op": "c", "before": None, "after": row}),
        (
            "debezium",
            lambda row: {"schema": {}, "payload": {"op": "d", "before": row, "after": None}},
        ),
    ],
)
def test_an_envelope_is_seen_through(start, envelope, wrap):
    config, stream, rejected = start([wrap({"user": n}) for n in range(9)])
    assert (stream.envelope, rejected) == (envelope, {})
    assert ("distinct", "user") in watched(config)


@pytest.mark.parametrize(
    "key", ["job", "a.b", "${HOME}", "it's: #x", "国", "a\nb", " a", "1.10", "a\u2028b"]
)
def test_no_field_name_breaks_the_file(start, key):
    for values in (2, 40):
        config, _, rejected = start([{key: f"v{n % values}"} for n in range(80)])
        assert (rejected, "records" in config.monitors) == ({}, True)


def test_a_connection_is_copied_without_its_secrets_or_the_records_values(
    start, tmp_path, monkeypatch
):
    monkeypatch.setenv("PASSWORD", "hunter2")
    (connection := tmp_path / "etc" / "cluster.yaml").parent.mkdir()
    connection.write_text(
        "kafka:\n  tls: {ca_file: ca.pem}\n"
        "  sasl:\n    mechanism: PLAIN\n    username: 007\n    password: ${PASSWORD}\n"
    )
    config, _, _ = start([{"user": f"hunter{n}"} for n in range(9)], connection=connection)
    assert config.kafka.tls.ca_file == tmp_path / "etc" / "ca.pem"
    assert config.kafka.sasl.username == "007"
    assert config.kafka.sasl.password.get_secret_value() == "hunter2"
    assert "hunter" not in (tmp_path / "out.yaml").read_text()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\n\n", "no records"),
        (b"caf\xe9\n", "not UTF-8"),
    ],
)
def test_a_file_that_teaches_nothing_writes_nothing(tmp_path, data, message):
    (tmp_path / "in").write_bytes(data)
    with pytest.raises(UsageError, match=message):
        init(file=tmp_path / "in", output=tmp_path / "out.yaml")
    assert not (tmp_path / "out.yaml").exists()


def test_an_existing_file_is_replaced_only_by_force(tmp_path):
    (tmp_path / "sketchd.yaml").write_text("mine")
    refused = sketchd("init", "--file", "-", input='{"a": 1}', cwd=tmp_path)
    assert (refused.returncode, "--force" in refused.stderr) == (2, True)
    assert (tmp_path / "sketchd.yaml").read_text() == "mine"
    assert sketchd("init", "--file", "-", "--force", input='{"a": 1}', cwd=tmp_path).returncode == 0
    assert list(load(tmp_path / "sketchd.yaml").streams) == ["events"]
