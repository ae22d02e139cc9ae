"""Each configuration in docs/sources.md, on the record beside it."""

import pytest

from sketchd.metrics.exposition import render
from sketchd.pipeline.shortfalls import require_records
from tests.support.deployment import ROOT
from tests.support.manual import blocks, sections
from tests.support.offline import Run

_, SOURCES = sections(ROOT / "docs" / "sources.md")


@pytest.mark.parametrize("source", SOURCES)
def test_a_source_is_read_as_the_page_says(source):
    record, yaml, series = (content for _, content in blocks(SOURCES[source]))
    run = Run(yaml, now=1_700_000_001_000).feed([record.encode()])
    require_records(run.pipeline)
    assert series.strip() in render(run.snapshot()).decode().splitlines()
    assert run.samples("sketchd_records_skipped_total") == []
