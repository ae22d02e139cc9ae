import gzip
import io
import lzma
import sys
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from structlog.testing import capture_logs

from sketchd import textfile
from sketchd.errors import UsageError
from sketchd.textfile import read_keys, read_lines, read_secret

KEYS = ["a.example", "café à", "two words", "😀", "#tag"]


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "list.txt").write_bytes(data)
        return tmp_path / "list.txt"

    return save


def flat(chunks):
    return [line for chunk in chunks for line in chunk]


@pytest.mark.parametrize("read", [read_keys, read_lines])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_the_way_a_file_was_saved_changes_nothing(saved, read, pack, encoding):
    for between in ["\n", "\r\n", "\r", "\r\r\n", " \n\t\n\n  ", "\u00a0\n\ufeff"]:
        path = saved(pack(between.join(KEYS).encode(encoding)))
        assert flat(read(path)) == [key.encode() for key in KEYS]


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text(" \t\r\n\u00a0\ufeffaà#", max_size=40), st.integers(8, 20))
def test_lines_equal_a_plain_reading_wherever_blocks_end(tmp_path_factory, text, block):
    path = tmp_path_factory.getbasetemp() / "property.txt"
    path.write_bytes(f"x\n{text}".encode())
    lines = [line.strip(" \r\u00a0\ufeff") for line in f"x\n{text}".split("\n")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(textfile, "_BLOCK", block)
        assert flat(read_lines(path)) == [
            line.encode() for line in lines if line.strip(" \t\r\u00a0\ufeff")
        ]


def test_keys_lose_tabs_and_comments_but_records_keep_them(saved):
    path = saved(b"# a note\n#\n\ta\t\n")
    assert flat(read_keys(path)) == [b"a"]
    assert flat(read_lines(path)) == [b"# a note", b"#", b"\ta\t"]


def test_standard_input_may_be_gzip(monkeypatch):
    data = gzip.compress(b"a\n") + gzip.compress(b"b\n")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert flat(read_lines("-")) == [b"a", b"b"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("a\n\ncafé\n".encode("cp1252"), r"list\.txt:3: the text is not UTF-8.*save the file as"),
        (b"abcdefghijklmnop\nq\0\n", r"list\.txt:2: this is not text"),
        (b"a\n" + b"b," * 40_000, r"list\.txt:2: a key is longer than 64 KiB"),
        (gzip.compress(b"a\n" * 100)[:-9], "damaged or cut short"),
        (lzma.compress(b"a\n"), "compressed with xz"),
        ("abc".encode("utf-16")[:-1], "starts as UTF-16"),
    ],
    ids=["code page", "binary", "one line", "cut gzip", "xz", "cut UTF-16"],
)
def test_a_list_that_cannot_be_read_gets_its_cause(saved, data, message):
    with pytest.raises(UsageError, match=message):
        flat(read_keys(saved(data)))


def test_a_directory_is_not_a_file(tmp_path):
    with pytest.raises(UsageError, match="cannot read the file: is a directory"):
        flat(read_lines(tmp_path))


def test_a_record_that_is_not_utf8_is_passed_on_with_a_warning(saved):
    with capture_logs() as logs:
        assert flat(read_lines(saved(b"a\ncaf\xe9\n"))) == [b"a", b"caf\xe9"]
    assert "list.txt:2: the text is not UTF-8" in logs[0]["cause"]


@pytest.mark.parametrize(
    ("text", "warnings"), [("café", []), ("cafe\u0301", ["NFC"]), ("# none yet", ["empty"])]
)
def test_a_list_that_may_match_nothing_draws_a_warning(saved, text, warnings):
    with capture_logs() as logs:
        flat(read_keys(saved(text.encode())))
    assert all(word in each["event"] for word, each in zip(warnings, logs, strict=True))


def test_an_endless_line_is_cut_and_the_next_is_whole(saved, monkeypatch):
    monkeypatch.setattr(textfile, "LONGEST_LINE", 100)
    monkeypatch.setattr(textfile, "_BLOCK", 16)
    first, second = flat(read_lines(saved(b"x" * 1000 + b"\nnext")))
    assert (100 <= len(first) <= 116, second) == (True, b"next")


def test_a_long_list_is_never_held_whole(saved, monkeypatch):
    monkeypatch.setattr(textfile, "_BLOCK", 1 << 14)
    path = saved(b"some-key\n" * 1_000_000)
    tracemalloc.start()
    try:
        assert sum(map(len, read_keys(path))) == 1_000_000
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 10
    finally:
        tracemalloc.stop()


def test_a_secret_loses_its_mark_and_line_end(saved):
    assert read_secret(saved("pässword\r\n".encode("utf-16"))) == "pässword"


@pytest.mark.parametrize("read", [read_keys, read_lines])
def test_a_markdown_fence_is_left_out_only_if_it_opens_the_file(saved, read):
    assert flat(read(saved(b"```csv\r\na\r\n`b\r\n```\r\n"))) == [b"a", b"`b"]
    assert flat(read(saved(b"a\n```\n//b"))) == [b"a", b"```", b"//b"]


@pytest.mark.parametrize(
    "text",
    [
        '// exported\n{"a": "//"}\n  // more\n{"a": 2}',
        '```json\n{"a": "//"}\n{"a": 2}\n```\n',
        '```\n[{"a": "//"}, {"a": 2},]\n```',
        '// exported\n[\n  {"a": "//"}, // [first]\n  {"a": 2}\n]\n',
    ],
)
def test_comments_and_fences_between_json_records_are_left_out(saved, text):
    assert flat(textfile.read_json(saved(text.encode()))) == [b'{"a": "//"}', b'{"a": 2}']


def test_records_with_their_accents_apart_draw_a_warning(saved):
    for text, warnings in (("caf\u00e9", 0), ("cafe\u0301", 1)):
        with capture_logs() as logs:
            assert flat(read_lines(saved(text.encode()))) == [text.encode()]
        assert sum("NFC" in entry["event"] for entry in logs) == warnings
