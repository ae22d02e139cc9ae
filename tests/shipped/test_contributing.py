import re
import subprocess
import sys

from tests.support.deployment import ROOT

GUIDE = (ROOT / "CONTRIBUTING.md").read_text()
BLOCKS = dict(re.findall(r"^```(\w+)\n(.*?)^```", GUIDE, re.MULTILINE | re.DOTALL))
REGISTERED = """
from sketchd.monitors import catalogue
from spread import Spread
catalogue.MONITOR_TYPES += (Spread,)
from sketchd.cli import main
main()
"""


def test_the_guides_monitor_type_gives_what_the_guide_says_and_gets_a_panel(tmp_path):
    for name, kind in (("spread.py", "python"), ("spread.yaml", "yaml"), ("orders.jsonl", "json")):
        (tmp_path / name).write_text(BLOCKS[kind])

    def printed(arguments):
        command = [sys.executable, "-c", REGISTERED, *arguments.split()]
        return subprocess.check_output(command, cwd=tmp_path, text=True)

    lines = printed(re.search(r"`sketchd (replay .+?)`", GUIDE)[1]).splitlines()
    assert [line for line in BLOCKS["text"].splitlines() if line not in lines] == []
    assert "sketchd_spread_lower{" in printed("dashboard spread.yaml")
