import re
from pathlib import Path

import streamsketch

MANUAL = (Path(__file__).parents[2] / "docs" / "library.md").read_text()


def test_the_examples_run():
    examples = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    assert examples
    for example in examples:
        exec(example, {})


def test_every_public_name_is_mentioned():
    public = [name for name in vars(streamsketch) if not name.startswith("_")]
    assert [name for name in public if not re.search(rf"\b{name}\b", MANUAL)] == []
