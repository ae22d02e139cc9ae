import asyncio
import csv
import io
import json

import pytest
import trustme

from sketchd.cli.arguments import AnswerOutput
from sketchd.cli.query import query
from sketchd.cli.replay import Output, replay
from sketchd.errors import SketchdError, UsageError
from sketchd.settings import DAY
from tests.support.daemon import sketchd
from tests.support.offline import NOW, Run
from tests.support.past import ask
from tests.support.processes import LOOPBACK, free_port
from tests.support.serving import Served, serving

MONITORS = """
monitors:
  events: {type: count, by: {value: page}, history: 5d}
  blocked: {type: bloom, field: page, keys: [/admin]}
"""
PAGES = ["/", "=1+1", " @SUM(A1)", "-2", "\t=1", "\x1b[2Jwiped", 'a,"b"']


@pytest.fixture(scope="module")
def run():
    days = [{"ts": NOW - ago * DAY, "page": "/"} for ago in (1, 1, 1, 1, 2)]
    return Run(MONITORS).feed([*days, *({"page": page} for page in PAGES)]).wait(1)


async def printed(capsys, run, name, settings=None, **options):
    async with serving(Served(run), **(settings or {})) as server:
        capsys.readouterr()
        await asyncio.to_thread(query, name, url=server.url, **options)
    return capsys.readouterr()


async def test_the_command_prints_the_apis_answer(run):
    arguments = "events", "--from", "-2d", "--step", "1d", "--by", "", "--output", "json"
    async with serving(Served(run)) as server:
        done = await asyncio.to_thread(sketchd, "query", *arguments, "--url", server.url)
    assert json.loads(done.stdout) == ask(run, "events", start="-2d", step="1d", by="")


async def test_a_terminal_gets_bars_and_a_pipe_does_not(capsys, run, monkeypatch):
    options = {"start": "2027-01-13", "step": "1d", "by": ""}
    piped = (await printed(capsys, run, "events", **options)).out
    assert ["window_events", "2027-01-14", "4", "4", "4"] in [*map(str.split, piped.split("\n"))]
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    drawn = (await printed(capsys, run, "events", **options)).out
    assert [line.count("█") for line in drawn.split("\n") if "█" in line] == [2, 9, 16]
    assert "\x1b[2J" not in (await printed(capsys, run, "events", start="-1d")).out


async def test_users_text_stays_text_in_a_spreadsheet(capsys, run):
    out = (await printed(capsys, run, "events", start="2027-01-15", output=AnswerOutput.CSV)).out
    rows = [*csv.DictReader(io.StringIO(out))]
    assert {row["label_value"] for row in rows} == {
        *("/", "'=1+1", "' @SUM(A1)", "'-2", r"\t=1", r"\x1b[2Jwiped", 'a,"b"')
    }
    assert {(row["from"], row["value"]) for row in rows} == {("2027-01-15T00:00:00+00:00", "1")}


async def test_it_warns_of_a_range_beyond_what_is_kept(capsys, run):
    assert "% of this time is kept" in (await printed(capsys, run, "events", start="-50d")).err


async def test_it_says_whether_an_item_is_listed(capsys, run):
    assert (await printed(capsys, run, "blocked", item="/admin")).out == "listed\n"
    assert (await printed(capsys, run, "blocked", item="/")).out == "not listed\n"


async def test_it_takes_a_token_and_a_certificate(capsys, run, tmp_path, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert(LOOPBACK).private_key_and_cert_chain_pem.write_to_path(tmp_path / "s.pem")
    guarded = {"token": "s3cret", "tls": {"cert_file": tmp_path / "s.pem"}}
    with pytest.raises(SketchdError, match="Give --ca-file"):
        await printed(capsys, run, "events", guarded)
    with pytest.raises(UsageError, match="set SKETCHD_TOKEN"):
        await printed(capsys, run, "events", guarded, ca_file=tmp_path / "ca.pem")
    monkeypatch.setenv("SKETCHD_TOKEN", "s3cret")
    found = await printed(capsys, run, "events", guarded, ca_file=tmp_path / "ca.pem")
    assert "events_total" in found.out


async def test_mistakes_get_a_message_with_the_fix(capsys, run):
    with pytest.raises(UsageError, match=r"^--step: 'daily' is not a step"):
        await printed(capsys, run, "events", start="-1d", step="daily")
    with pytest.raises(UsageError, match="did you mean events"):
        await printed(capsys, run, "event", start="-1d")
    with pytest.raises(SketchdError, match=r"refused\. Give sketchd's address in --url"):
        query("events", url=f"{LOOPBACK}:{free_port()}")
    with pytest.raises(UsageError, match="--url: write"):
        query("events", url=f"http://{LOOPBACK}:port")


def test_a_replay_is_asked_as_a_daemon_is_and_mistakes_are_found_before_it_reads(tmp_path, capsys):
    config, file = tmp_path / "sketchd.yaml", tmp_path / "events.jsonl"
    config.write_text(MONITORS + "streams: {events: {time: ts}}")
    times = [1_700_000_000_000 - ago * DAY for ago in (2, 1, 1, 0, 0, 0)]
    file.write_text("\n".join(json.dumps({"ts": time, "page": "/"}) for time in times))
    replay(config, [str(file)], Output.CSV, monitor="events", start="-3d", step="1d", by="")
    rows = [*csv.DictReader(io.StringIO(capsys.readouterr().out))]
    assert [row["value"] for row in rows] == ["0", "1", "2", "3"]
    assert rows[-1]["from"] == "2023-11-14T00:00:00+00:00"

    file.write_text("not a record")
    with pytest.raises(UsageError, match="give --monitor, with one of events, blocked"):
        replay(config, [str(file)], start="-3d")
    with pytest.raises(UsageError, match="--step: 'daily' is not a step"):
        replay(config, [str(file)], monitor="events", start="-3d", step="daily")
    assert "malformed" not in capsys.readouterr().err
