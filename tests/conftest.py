import os
from pathlib import Path

import pytest

LONGEST_FILES = (
    "test_handovers.py",
    "test_crashes.py",
    "test_outages.py",
    "test_state_topic.py",
)


def pytest_collection_modifyitems(items):
    """Start what takes longest first, so that no worker is left with it at the end."""
    items.sort(key=lambda item: item.path.name not in LONGEST_FILES)


@pytest.fixture(scope="session")
def sample_data():
    directory = os.environ.get("SKETCHD_SAMPLE_DATA")
    if not directory:
        pytest.skip("needs the real samples: set SKETCHD_SAMPLE_DATA to their directory")
    return Path(directory)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Where everything is meant to be installed, a skipped test is a failed one."""
    report = yield
    if report.skipped and os.environ.get("SKETCHD_REQUIRE_ALL_TESTS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, though all tests are required: {report.longrepr[-1]}"
    return report
