"""Each example of CONTRIBUTING.md, written, registered and tried as the guide says."""

import re
import subprocess
import sys

import pytest

from tests.support.deployment import ROOT
from tests.support.manual import blocks, sections

_, GUIDE = sections(ROOT / "CONTRIBUTING.md")
REGISTRATION = r"add `(\w+)` to `(\w+)` in `([\w/]+)\.py`"
WITH_EDITED_CATALOGUE = """
from importlib.machinery import SourceFileLoader

def get_code(loader, name, usual=SourceFileLoader.get_code):
    if name == {module!r}:
        return compile(open("edited_catalogue.py", "rb").read(), loader.path, "exec")
    return usual(loader, name)

SourceFileLoader.get_code = get_code
from sketchd.cli import main
main()
"""


def follow(heading, directory):
    """Write the example's files, and return a function that runs sketchd with it registered."""
    text = GUIDE[heading]
    (directory / "example.py").write_text(dict(blocks(text))["python"])
    for name, content in re.findall(r"(?s)this as `(.+?)`.*?```\w+\n(.*?)```", text):
        (directory / name).write_text(content)
    name, catalogue, file = re.search(REGISTRATION, text).groups()
    source = (ROOT / "daemon" / "sketchd" / f"{file}.py").read_text()
    entry = rf"from example import {name}\n\g<0>{name}, "
    (directory / "edited_catalogue.py").write_text(
        re.sub(rf"(?m)^{catalogue}\b.*= \(", entry, source)
    )
    program = WITH_EDITED_CATALOGUE.format(module=f"sketchd.{file.replace('/', '.')}")

    def printed(arguments):
        command = [sys.executable, "-c", program, *arguments.split()]
        return subprocess.check_output(command, cwd=directory, text=True)

    return printed


@pytest.mark.parametrize("unit", ["monitor type", "format", "transform"])
def test_an_example_gives_what_the_guide_says(unit, tmp_path):
    text = GUIDE[f"Adding a {unit}"]
    command, shown = re.search(r"(?s)`sketchd (replay .+?)`.*?```text\n(.+?)```", text).groups()
    lines = follow(f"Adding a {unit}", tmp_path)(command).splitlines()
    assert [line for line in shown.splitlines() if line not in lines] == []


def test_the_guides_monitor_type_gets_a_panel(tmp_path):
    printed = follow("Adding a monitor type", tmp_path)
    assert "sketchd_spread_lower{" in printed("dashboard spread.yaml")
