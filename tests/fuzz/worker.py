"""One target in one process: ``python -m tests.fuzz.worker TARGET [libFuzzer's arguments]``."""

import logging
import sys

import atheris
import structlog

with atheris.instrument_imports(include=["sketchd", "streamsketch"]):
    import streamsketch
    from tests.fuzz.targets import TARGETS

    target = TARGETS[sys.argv.pop(1)]()

assert "build/fuzz" in streamsketch.__file__, "these kernels have no sanitizer: use `make fuzz`"
structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))
atheris.Setup(sys.argv, target.run)
atheris.Fuzz()
