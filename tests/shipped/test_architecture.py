import re
import tomllib

from tests.support.deployment import ROOT
from tests.support.manual import sections


def test_the_layout_table_gives_the_layers_that_lint_enforces():
    _, page = sections(ROOT / "docs" / "architecture.md")
    cells = re.findall(r"(?m)^\| (`.+?) \|", page["Layout"])
    shown = [set(re.findall(r"`(\w+)(?:/|\.py)`", cell)) for cell in cells]
    linter = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    assert shown == [set(layer.split(" | ")) for layer in linter["contracts"][0]["layers"]]
