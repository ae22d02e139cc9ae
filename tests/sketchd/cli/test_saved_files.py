"""A configuration, a key list and a replay file, each saved as people save them."""

import gzip

import pytest

from tests.support.daemon import Metrics, sketchd

FILES = {
    "sketchd.yaml": """\
# Für Zoë
streams:
  mail: {time: ts}
monitors:
  spam: {type: bloom, field: domain, keys_file: keys.txt}
  names: {type: count, where: {name: Zoë}, by: [domain]}
""",
    "keys.txt": "späm.example\njunk.example\n",
    "mail.jsonl": "".join(
        f'{{"ts": 1700000000, "name": "Zoë", "domain": "{name}.example"}}\n'
        for name in ("späm", "junk", "fine")
    ),
}
WAYS = {
    "clean": str.encode,
    "BOM and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "blank lines and spaces": lambda text: f"\n{text}".replace("\n", " \t\n  \n").encode(),
}


def replay(directory, save, **otherwise):
    for name, text in FILES.items():
        (directory / name).write_bytes(otherwise.get(name, save)(text))
    return sketchd("replay", "sketchd.yaml", "mail.jsonl", "--output", "prometheus", cwd=directory)


@pytest.mark.parametrize("way", WAYS)
def test_the_result_is_the_clean_one(tmp_path, way):
    packed = {"mail.jsonl": lambda text: gzip.compress(WAYS[way](text))} if way == "UTF-16" else {}
    metrics = Metrics(replay(tmp_path, WAYS[way], **packed).stdout)
    assert metrics.value("sketchd_bloom_keys") == 2
    assert metrics.by("result", "sketchd_bloom_checks_total") == {"hit": 2, "miss": 1}
    assert metrics.value("sketchd_events_total", domain="späm.example") == 1
    assert metrics.total("sketchd_records_total") == 3


@pytest.mark.parametrize("name", FILES)
def test_a_legacy_code_page_is_named_with_its_file_and_line(tmp_path, name):
    result = replay(tmp_path, str.encode, **{name: lambda text: text.encode("cp1252")})
    assert result.returncode == (1 if name == "mail.jsonl" else 2)
    assert f"{name}:1: the text is not UTF-8, and may be in a legacy code page" in result.stderr
    assert "Traceback" not in result.stderr
