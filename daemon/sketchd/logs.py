"""Logs go to stderr: JSON lines, or a readable form on a terminal."""

import logging
import sys
from contextlib import suppress

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

from sketchd.terminal import printable


class _Stderr:
    """A full disk or a closed pipe loses log lines, and must do no other harm."""

    def msg(self, line: str) -> None:
        with suppress(OSError):
            sys.stderr.write(f"{line}\n")
            sys.stderr.flush()

    debug = info = warning = error = critical = exception = msg


def configure(level: str = "info") -> None:
    threshold = logging.getLevelNamesMapping()[level.upper()]
    common: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper("iso"),
    ]
    rendering: list[Processor]
    if sys.stderr.isatty():
        # The default formatter prints local variables, which may hold secrets.
        console = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
        rendering = [_disarm, console]
    else:
        rendering = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    structlog.configure(
        processors=[*common, *rendering],
        wrapper_class=structlog.make_filtering_bound_logger(threshold),
        logger_factory=lambda *_: _Stderr(),
    )

    handler = logging.StreamHandler()
    tidy = structlog.stdlib.ProcessorFormatter.remove_processors_meta
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(foreign_pre_chain=common, processors=[tidy, *rendering])
    )
    # Libraries never go below warnings: aiokafka's debug lines hold the SASL password.
    logging.basicConfig(handlers=[handler], level=max(threshold, logging.WARNING), force=True)
    # sketchd reports Kafka's failures itself, with their likely cause and not at every retry.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)


def _disarm(logger: WrappedLogger, method: str, event: EventDict) -> EventDict:
    return {key: printable(each) if isinstance(each, str) else each for key, each in event.items()}
