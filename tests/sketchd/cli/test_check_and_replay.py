import gzip
import json

import pytest

from tests.support.daemon import Metrics, sketchd

CONFIG = """
streams:
  shop: {time: ts}
monitors:
  pages: {type: top, field: url, k: 2, by: [country], max_groups: 9, windows: [5m, 1h]}
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "sketchd.yaml").write_text(CONFIG)
    return tmp_path / "sketchd.yaml"


def lines(*urls):
    return "".join(json.dumps({"ts": 1_600_000_000, "url": url}) + "\n" for url in urls)


def test_check_prints_the_error_the_memory_and_the_series(config):
    done = sketchd("check", config)
    (row,) = (line for line in done.stdout.splitlines() if line.startswith("pages"))
    assert done.returncode == 0
    assert "±0.1% of the window's total" in row
    assert row.split()[-2:] == ["GB", str(2 * (2 * 3 + 1) * 10)]


def test_check_reports_every_mistake_with_its_line_and_exits_2(config):
    config.write_text(
        CONFIG
        + "  a: {type: count, stream: shpo}\n"
        + "  b: {type: count, where: {x: {in_filter: spam}}}\n"
        + "  c: {type: count, by: [job]}\n"
    )
    done = sketchd("check", config)
    first, second, third = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (2, "")
    assert first.startswith(f"{config}:6")
    assert first.endswith("there is no stream shpo: did you mean shop?")
    assert second.endswith("there is no bloom monitor spam: add a monitor of type bloom")
    assert "the label job is taken" in third


def test_replay_reads_files_gzip_and_standard_input_as_one_stream(config, tmp_path):
    (tmp_path / "a=b.jsonl").write_text(lines("/", "/a"))
    (tmp_path / "more.gz").write_bytes(gzip.compress(lines("/").encode()))
    files = (tmp_path / "a=b.jsonl", f"shop={tmp_path / 'more.gz'}", "-")
    done = sketchd("replay", config, *files, "--output", "prometheus", input=lines("/") + "{\n")
    metrics = Metrics(done.stdout)
    assert metrics.by("item", "sketchd_top", window="5m") == {"/": 3, "/a": 1}
    assert metrics.value("sketchd_records_total") == 5
    assert json.loads(done.stderr.splitlines()[0])["reason"] == "malformed"


def test_the_table_shows_control_characters_and_markup_as_text(config):
    urls = lines("\x1b[2J\x07\x9b\u202e", "[red]:smile:")
    table = sketchd("replay", config, "-", input=urls).stdout
    assert r"item=\x1b[2J\x07\x9b\u202e" in table
    assert "item=[red]:smile:" in table
    assert table.replace("\n", "").isprintable()
    assert json.loads(sketchd("replay", config, "-", "--output", "json", input=urls).stdout)


@pytest.mark.parametrize(
    ("argument", "code", "message"),
    [
        ("absent.jsonl", 2, "absent.jsonl: there is no such file"),
        ("shpo=x", 2, "did you mean shop?"),
        ("-", 1, "every record of shop was rejected"),
    ],
)
def test_a_mistake_in_replay_gets_a_message_and_no_traceback(config, argument, code, message):
    done = sketchd("replay", config, argument, input="a,b,c\n")
    assert done.returncode == code
    assert message in done.stderr
    assert "Traceback" not in done.stderr
