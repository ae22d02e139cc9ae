import json
import os
import pty
import statistics
import subprocess
from collections import Counter

import numpy as np
import pytest

from sketchd.audit.answers import ANSWERS
from sketchd.audit.verdict import allowed_misses
from sketchd.cli.audit import Output, audit
from sketchd.errors import SketchdError
from sketchd.sketch_internals import DistinctBank
from tests.support.catalogue import CASES, RECORDS, configuration
from tests.support.daemon import SKETCHD, sketchd

PAST = [record | {"ts": record["ts"] - 10**11} for record in RECORDS]
USERS = "streams: {shop: {time: ts}}\nmonitors: {users: {type: distinct, field: user_id}}"


def write(directory, yaml, records=PAST):
    (directory / "sketchd.yaml").write_text(yaml)
    (directory / "shop.jsonl").write_text("".join(json.dumps(each) + "\n" for each in records))
    return directory / "sketchd.yaml", directory / "shop.jsonl"


def audited(capsys, config, *files):
    audit(config, [str(file) for file in files], Output.JSON)
    result = json.loads(capsys.readouterr().out)
    return result, [series for monitor in result["monitors"] for series in monitor["series"]]


def test_every_type_that_has_an_exact_answer_passes(tmp_path, capsys):
    config, file = write(tmp_path, configuration(*CASES))
    result, _ = audited(capsys, config, f"shop={file}", f"mirror={file}")
    kinds = {name: CASES[name].split("type: ")[1].split(",")[0] for name in CASES}
    assert {kinds[each["name"]] for each in result["monitors"]} == ANSWERS.keys()
    assert result["left_out"] == []
    unchecked = {kinds[each["name"]] for each in result["monitors"] if not each["checked"]}
    assert unchecked == {"first_seen", "reconcile", "sequence"}
    assert result["records"] == 2 * len(PAST)


def test_the_exact_answers_are_those_of_plain_python(tmp_path, capsys):
    yaml = """
streams: {shop: {time: ts}}
monitors:
  users: {type: distinct, field: user_id, by: [country], windows: [1m]}
  pages: {type: top, field: url, weight: latency_ms, k: 1, windows: [1m]}
  last: {type: count, where: {event: click}, windows: [100 records]}
  spam: {type: bloom, field: sender_domain, keys: [spam.example]}
  spread: {type: stats, field: lat, windows: [1m]}
  median: {type: quantiles, field: lat, quantiles: [0.3], windows: [1m]}
  piling: {type: moment, field: user_id, order: 3, windows: [1m]}
  ids: {type: sequence, field: seq}
  alike: {type: overlap, field: rider, with: {field: user_id}, windows: [1m]}
"""
    records = [each | {"url": each["url"] + "x" * 300} for each in [*PAST[:7], *PAST[9:], PAST[-1]]]
    _, series = audited(capsys, *write(tmp_path, yaml, records))

    def exact(name, **labels):
        (found,) = (
            s for s in series if s["name"] == name and labels.items() <= s["labels"].items()
        )
        return found["exact"]

    recent = [each for each in records if each["ts"] > records[-1]["ts"] - 60_000]
    users, riders = (Counter(each[key] for each in recent) for key in ("user_id", "rider"))
    latitudes = sorted(each["lat"] for each in recent)
    norwegians = {each["user_id"] for each in recent if each["country"] == "NO"}
    leader = sum(each["latency_ms"] for each in recent if each["path"] == "/p/1")
    assert exact("sketchd_distinct", country="NO") == len(norwegians)
    assert exact("sketchd_top") == leader
    assert exact("sketchd_window_events") == sum(e["event"] == "click" for e in records[-100:])
    spam = sum(each["sender_domain"] == "spam.example" for each in records)
    assert exact("sketchd_bloom_checks_total", result="hit") == spam
    assert exact("sketchd_variance") == pytest.approx(statistics.pvariance(latitudes))
    assert exact("sketchd_quantile") == latitudes[-(-3 * len(recent) // 10) - 1] < 0
    assert exact("sketchd_moment") == sum(count**3 for count in users.values())
    assert exact("sketchd_sequence_missing") == 2
    assert "doubled: 599" in {each["note"] for each in series}
    assert exact("sketchd_jaccard_ratio") == len(users & riders) / len(users | riders)


def test_a_sketch_whose_bounds_lie_fails_the_audit(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(DistinctBank, "estimates", lambda *_: np.array([[5.0], [4.0], [6.0]]))
    config, file = write(tmp_path, USERS)
    with pytest.raises(SketchdError, match="more often than their confidence allows: users") as end:
        audit(config, [str(file)])
    assert end.value.exit_code == 1
    assert "users: FAILED, 1 of 1 bounds missed, 0 allowed" in capsys.readouterr().out


def test_the_misses_allowed_follow_the_binomial_distribution():
    assert [allowed_misses(trials, 0.01) for trials in (0, 1, 2, 100, 1000)] == [0, 0, 1, 4, 18]


def test_standard_input_is_read_twice_with_a_progress_bar_on_a_terminal(tmp_path):
    config, file = write(tmp_path, USERS)
    screen, line = pty.openpty()
    with file.open() as records:
        done = subprocess.run(
            [*SKETCHD, "audit", config, "-"],
            stdin=records,
            stdout=subprocess.PIPE,
            stderr=line,
            text=True,
            env=os.environ | {"TERM": "xterm"},
        )
    shown = os.read(screen, 1 << 16)
    os.close(screen), os.close(line)
    assert done.returncode == 0
    assert b"estimating" in shown
    assert "600 records were read twice.\nusers: passed" in done.stdout


def test_the_real_access_log_passes(tmp_path, sample_data):
    (tmp_path / "sketchd.yaml").write_text("""
streams: {site: {format: combined_log, time: time}}
monitors:
  clients: {type: distinct, field: client, by: [status], max_groups: 3, windows: [2h, 24h, all]}
  paths: {type: top, field: path, error: 0.01, windows: [24h, all]}
  sizes: {type: quantiles, field: bytes, windows: [24h]}
""")
    done = sketchd("audit", tmp_path / "sketchd.yaml", sample_data / "apache-access.log")
    (favicon,) = (row for row in done.stdout.splitlines() if "all item=/favicon.ico" in row)
    assert done.returncode == 0
    assert favicon.split()[-5] == "807"
