"""The sections and examples of docs/monitors.md."""

import re
from pathlib import Path

_PAGE = (Path(__file__).parents[2] / "docs" / "monitors.md").read_text()

INTRODUCTION, *_rest = re.split(r"^## `(\w+)`\n", _PAGE, flags=re.MULTILINE)
SECTIONS = dict(zip(_rest[::2], _rest[1::2], strict=True))
"""The text under each monitor type's heading."""


def yaml_blocks(text):
    return re.findall(r"^```yaml\n(.*?)^```", text, flags=re.MULTILINE | re.DOTALL)


def examples(kind):
    """A type's examples, each a whole configuration."""
    (streams,) = yaml_blocks(INTRODUCTION)
    return [streams + block for block in yaml_blocks(SECTIONS.get(kind, ""))]
