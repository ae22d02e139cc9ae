import re

import pytest

from tests.support.deployment import ROOT
from tools.reference import GENERATED


@pytest.mark.parametrize("path", GENERATED, ids=lambda path: path.name)
def test_a_generated_file_is_up_to_date(path):
    is_current = path.read_text(encoding="utf-8") == GENERATED[path]()
    assert is_current, "run make reference"


def test_every_family_in_the_code_is_in_the_metrics_reference():
    source = "".join(path.read_text() for path in (ROOT / "daemon").rglob("*.py"))
    declared = set(re.findall(r'Family\(\s*"(sketchd_\w+)"', source))
    listed = re.findall(r"\| `(sketchd_\w+)`", (ROOT / "docs" / "metrics.md").read_text())
    assert declared == set(listed)
