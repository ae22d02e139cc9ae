"""Limits on the two packages' shape. The order of their layers is checked by `make lint`."""

import re
from collections import Counter

from tests.support.deployment import ROOT

DAEMON = ROOT / "daemon" / "sketchd"
PRIVATE_IMPORT = re.compile(
    r"^\s*(?:(?:from|c?import) streamsketch\._|from streamsketch c?import (?:\([^)]*|.*)\b_)", re.M
)


def sources(package, suffixes):
    return [file for file in package.rglob("*") if file.suffix in suffixes]


def test_no_folder_holds_more_than_32_modules():
    packages = (DAEMON, ROOT / "sketches" / "streamsketch")
    sizes = Counter(file.parent for each in packages for file in sources(each, (".py", ".pyx")))
    assert sizes.keys() >= {*packages}
    assert {folder: size for folder, size in sizes.items() if size > 32} == {}


def test_at_most_three_files_of_the_daemon_import_the_librarys_private_modules():
    files = sources(DAEMON, (".py", ".pyi", ".pyx", ".pxd", ".pxi"))
    importers = [file.name for file in files if PRIVATE_IMPORT.search(file.read_text())]
    assert "sketch_internals.py" in importers
    assert len(importers) <= 3, importers
