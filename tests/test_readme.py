import asyncio
import json
import re
import shlex
from datetime import UTC, datetime
from pathlib import Path

import pytest

from sketchd.demo.shop import Shop
from sketchd.metrics.exposition import render
from tests.support.daemon import Metrics, sketchd
from tests.support.offline import NOW, Run
from tests.support.serving import Served, serving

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


async def test_the_questions_about_the_past_get_the_right_answers():
    def noon(month, day):
        return 1000 * int(datetime(2026, month, day, 12, tzinfo=UTC).timestamp())

    visits = [(2, 28, "a"), (3, 1, "b"), (3, 9, "b"), (3, 31, "c"), (4, 1, "d")]
    run = Run(block("yaml"), now=noon(4, 2))
    run.feed({"ts": noon(month, day), "user_id": user} for month, day, user in visits)
    lines = re.findall(r"(?m)^sketchd (query .*)", README)
    async with serving(Served(run)) as server:
        commands = ([*shlex.split(line, comments=True), "--url", server.url] for line in lines)
        march, daily = [
            json.loads((await asyncio.to_thread(sketchd, *each, "--output", "json")).stdout)
            for each in commands
        ]
    assert (march["series"][0]["value"], march["coverage"]) == (2, 1)
    assert [step["series"][0]["value"] for step in daily["steps"]].count(1) == 3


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
