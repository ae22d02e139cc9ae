import re
from pathlib import Path

import pytest

from sketchd.demo.shop import Shop
from sketchd.metrics.exposition import render
from tests.support.daemon import Metrics
from tests.support.offline import NOW, Run

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text()


def block(language):
    return re.search(rf"^```{language}\n(.*?)^```", README, re.MULTILINE | re.DOTALL)[1]


def test_the_example_yields_what_the_readme_shows():
    events = Shop(NOW - 120_000).events(NOW - 120_000, NOW)
    served = Metrics(render(Run(block("yaml")).feed(events).snapshot()).decode())
    shown = Metrics(block("text")).samples
    assert len(shown) > 3
    for sample in shown:
        assert served.value(sample.name, **sample.labels) == pytest.approx(sample.value, abs=0.05)
    assert f"{len({event['user_id'] for event in events}):,} different users" in README


def test_every_link_in_the_manual_leads_to_a_file_and_a_heading():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
    links = [
        (page, *link.partition("#")[::2])
        for page in pages
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text())
    ]
    assert len(links) > 50
    for page, file, anchor in links:
        target = page.parent / file if file else page
        assert target.exists(), (page.name, file)
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            anchors = {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}
            assert anchor in anchors, (page.name, file, anchor)
