"""One target in one process: ``python -m tests.fuzz.worker TARGET [libFuzzer's arguments]``."""

import logging
import sys
from pathlib import Path

import atheris
import structlog

# Every kernel reports its coverage. Python does so only where it is the parser, because it is slow.
PARSED_IN_PYTHON = {
    "paths": ["sketchd/records/paths.py"],
    "schema": ["sketchd/records/formats/registered.py", "sketchd/records/formats/*/library.py"],
    "record": ["sketchd/kafka/compression.py"],
    "fetch": ["sketchd/kafka/fetch_messages.py"],
    "config": ["sketchd/config/*.py", "sketchd/**/settings.py", "sketchd/records/where.py"],
    "text": ["sketchd/textfile.py"],
    "checkpoint": ["sketchd/checkpoints/*.py", "sketchd/monitors/*.py"],
    "manifest": ["sketchd/replicas/manifest.py"],
    "pane": ["sketchd/monitors/timeline/pane.py"],
    "sketch": ["streamsketch/_*.py"],
}
LIBRARY = Path("build/fuzz/lib").resolve()

name = sys.argv.pop(1)
patterns = PARSED_IN_PYTHON.get(name.split("-")[0], [])
parsers = {file for pattern in patterns for file in LIBRARY.glob(pattern)}
others = [file.relative_to(LIBRARY) for file in LIBRARY.rglob("*.py") if file not in parsers]
# atheris includes whole packages only, but excludes single modules.
excluded = [".".join(file.with_suffix("").parts).removesuffix(".__init__") for file in others]
with atheris.instrument_imports(include=["sketchd", "streamsketch"], exclude=excluded):
    import streamsketch
    from tests.fuzz.targets import TARGETS

    target = TARGETS[name]()

assert Path(streamsketch.__file__).is_relative_to(LIBRARY), "no sanitizer here: use `make fuzz`"
structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))
atheris.Setup(sys.argv, target.run)
atheris.Fuzz()
