import os
import sys
from pathlib import Path

import pytest
import structlog

from tests.support.released import NO_HISTORY

LONGEST_FILES = (
    "test_handovers.py",
    "test_crashes.py",
    "test_outages.py",
    "test_state_topic.py",
)
NO_SAMPLES = "needs the real samples: set SKETCHD_SAMPLE_DATA to their folder"


def pytest_configure():
    """A service that runs the tests may set these, and every daemon would take them as defaults."""
    for name in ("SKETCHD_LISTEN", "STATE_DIRECTORY"):
        os.environ.pop(name, None)
    # As in the daemon, logs stay out of what a command prints.
    structlog.configure(logger_factory=lambda *_: structlog.PrintLogger(sys.stderr))


def pytest_collection_modifyitems(items):
    """Start what takes longest first, so that no worker is left with it at the end."""
    items.sort(key=lambda item: item.path.name not in LONGEST_FILES)


@pytest.fixture(scope="session")
def sample_data():
    """The folder of real samples. Where it exists, a test fails if its file is missing."""
    directory = os.environ.get("SKETCHD_SAMPLE_DATA")
    if not directory or not Path(directory).is_dir():
        pytest.skip(NO_SAMPLES)
    return Path(directory)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Where everything is meant to be installed, a skipped test is a failed one.

    The samples and the history are the exceptions, as they cannot be installed.
    """
    report = yield
    required = os.environ.get("SKETCHD_REQUIRE_ALL_TESTS")
    excused = any(reason in str(report.longrepr) for reason in (NO_SAMPLES, NO_HISTORY))
    if required and report.skipped and not excused:
        report.outcome = "failed"
        report.longrepr = f"skipped, though all tests are required: {report.longrepr[-1]}"
    return report
