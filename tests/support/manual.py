"""The manual's sections and code blocks, and the examples of docs/monitors.md."""

import re
from pathlib import Path

_PAGE = (Path(__file__).parents[2] / "docs" / "monitors.md").read_text()

INTRODUCTION, *_rest = re.split(r"^## `(\w+)`\n", _PAGE, flags=re.MULTILINE)
SECTIONS = dict(zip(_rest[::2], _rest[1::2], strict=True))
"""The text under each monitor type's heading."""


def sections(page):
    """A page's introduction, and the text under each of its second-level headings."""
    introduction, *rest = re.split(r"^## (.+)\n", page.read_text(), flags=re.MULTILINE)
    return introduction, dict(zip(rest[::2], rest[1::2], strict=True))


def blocks(text):
    """The language and the content of each code block."""
    return re.findall(r"^```(\w+)\n(.*?)^```", text, flags=re.MULTILINE | re.DOTALL)


def yaml_blocks(text):
    return [content for language, content in blocks(text) if language == "yaml"]


def examples(kind):
    """A type's examples, each a whole configuration."""
    (streams,) = yaml_blocks(INTRODUCTION)
    return [streams + block for block in yaml_blocks(SECTIONS.get(kind, ""))]
