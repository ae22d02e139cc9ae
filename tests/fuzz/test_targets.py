"""Keeps the fuzz targets working between runs of `make fuzz`, and what they found fixed."""

from pathlib import Path

import pytest

from tests.fuzz.targets import TARGETS

FINDINGS = Path(__file__).with_name("findings")


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_passes_on_its_seeds_and_its_past_findings(name):
    target = TARGETS[name]()
    assert target.seeds
    for data in [b"", *target.seeds, *(path.read_bytes() for path in FINDINGS.glob(f"{name}/*"))]:
        target.run(data)
