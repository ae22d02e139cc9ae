"""What is skipped, misspelt or unlikely to be meant is said aloud, and files are read as saved."""

import asyncio
import json

import pytest

from sketchd import textfile
from sketchd.cli.audit import audit
from sketchd.cli.replay import replay as replay_command
from sketchd.errors import SketchdError, UsageError
from sketchd.pipeline.replay import replay
from tests.support.offline import Run
from tests.support.records import warnings_of


@pytest.mark.parametrize(
    ("value", "fix"),
    [
        ("1,013.5", "thousands"),
        ("13,5", "decimal comma"),
        ("12ms", "transform: duration"),
        ("5.000, 0.040", "take: sum"),
        ("B88=", "base64"),
        ("$12", "regex"),
        (-1, "negative"),
        ([1], "[*]"),
        (None, "optional"),
    ],
)
def test_a_skipped_value_is_logged_once_with_its_place_and_a_fix(value, fix):
    run = Run("monitors: {m: {type: count, weight: n}}")
    [entry] = warnings_of(lambda: run.feed([{"n": 1}, {"n": value}] * 4, batch_size=2))
    assert (entry["field"], entry["offset"], fix in entry["fix"]) == ("n", 1, True)


@pytest.mark.parametrize(
    ("keys", "caution"),
    [
        ("where: {status: '>= 500'}", "{gte: 500}"),
        ("where: {status: 5xx}", "{gte: 500, lte: 599}"),
        ("where: {path: /blog/*}", "{glob: '/blog/*'}"),
        ("where: {method: 'GET,POST'}", "[GET, POST]"),
        ("where: {ip: [10.0.0.0/8]}", "{cidr: '10.0.0.0/8'}"),
        ("where: {'items[*].kind': book}", "`each`"),
        ("weight: 'a[*].n', by: ['b[*].k']", "paired by position"),
        ("where: {path: {eq: /blog/*}, method: GET}", None),
        ("weight: 'a[*].b[*].n', by: ['a[*].k', c]", None),
    ],
)
def test_what_is_seldom_meant_draws_a_warning(keys, caution):
    entries = warnings_of(lambda: Run(f"monitors: {{m: {{type: count, {keys}}}}}"))
    assert [caution in entry["event"] for entry in entries] == [True] * bool(caution)


@pytest.fixture
def command(tmp_path):
    def command(run, text, field="n", stream="{}", **options):
        (config := tmp_path / "a.yaml").write_text(
            f"{{streams: {{s: {stream}}}, monitors: {{m: {{type: count, weight: {field}}}}}}}"
        )
        (tmp_path / "in").write_text(text)
        run(config, [str(tmp_path / "in")], **options)

    return command


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ('{"n": 1}\n{', "1 rejected as malformed"),
        ('{"n": 1}\n{"n": "x"}', "skipped 1 as not_a_number"),
        ('{"m": 1}', "no record of s has a value for n"),
        ("", "no records"),
    ],
)
def test_only_a_strict_replay_fails_for_what_it_could_not_count(command, text, fault):
    command(replay_command, text)
    with pytest.raises(SketchdError, match=fault):
        command(replay_command, text, strict=True)


def test_a_header_and_filtered_records_are_no_fault_and_get_no_blame(command):
    stream = "{format: csv, csv: {columns: [t, n]}, time: t, where: {n: {ne: 0}}}"
    command(replay_command, "t,n\n2024-01-01,1\nbeat,0", stream=stream, strict=True)
    with pytest.raises(SketchdError, match="t 'Jan 2' is not a time"):
        command(replay_command, "t,n\nJan 2,1\nt,n", stream=stream)


@pytest.mark.parametrize("text", ["", "{", '{"m": 1}', '{"n": "x"}'])
def test_an_audit_does_not_pass_on_nothing(command, text):
    command(audit, '{"n": 1}\n{"n": "x"}')
    with pytest.raises(SketchdError, match=r"nothing to audit|every record"):
        command(audit, text)


def totals(tmp_path, stream, *contents):
    run = Run(
        f"{{streams: {{s: {stream}}}, monitors: {{m: {{type: count, weight: n, by: [user]}}}}}}"
    )
    for number, content in enumerate(contents):
        (tmp_path / str(number)).write_text(content)
    asyncio.run(
        replay(run.offline, {"s": [str(tmp_path / str(at)) for at in range(len(contents))]})
    )
    assert {each.labels["reason"] for each in run.samples("sketchd_records_rejected_total")} <= {
        "header"
    }
    return {
        each.labels["user"]: each.value
        for each in run.samples("sketchd_events_total")
        if each.value
    }


CSV = "{format: csv, csv: {columns: [user, note, n]}}"


@pytest.mark.parametrize(
    "content",
    [
        'n,user,note\n1,"a,b",x\n2,c,y',
        'Report,,\nID,Note,N,User\n7,x,1,"a,b"\n,,,\nuser,note,n\nc,y,2',
        "user;note;n\na,b;x;1\nc;y;2",
        '#Version: 1\n#Fields: n note user\n1,x,"a,b"\n2,y,c',
        'user,note,n\n"a,b","two\n\nlines",1\nc,5" nail,2',
        'user,remark,n\n"a,b",x,1\nc,y,2',
    ],
)
def test_a_csv_file_is_read_by_its_own_header(tmp_path, content):
    assert totals(tmp_path, CSV, content, "c,z,4") == {"a,b": 1, "c": 6}


def test_a_header_that_has_moved_some_columns_and_lacks_others_is_refused(tmp_path):
    with pytest.raises(UsageError, match="the header has no column note"):
        totals(tmp_path, CSV, "n,remark,user\n1,x,a")


@pytest.mark.parametrize("indent", [None, 0, 2])
def test_a_file_may_be_one_json_document(tmp_path, monkeypatch, indent):
    monkeypatch.setattr(textfile, "_BLOCK", 16)
    records = [{"user": '"]},\\', "n": n, "more": [{}]} for n in range(20)]
    expected = {'"]},\\': 190}
    assert totals(tmp_path, "{}", json.dumps(records, indent=indent)) == expected
    assert totals(tmp_path, "{each: '[*]'}", json.dumps(records, indent=indent)) == expected
    assert totals(tmp_path, "{each: all}", json.dumps({"all": records}, indent=indent)) == expected
