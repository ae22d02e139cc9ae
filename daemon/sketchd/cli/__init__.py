"""The ``sketchd`` command. Each subcommand imports what it needs when it runs."""

import io
import os
import signal
import sys
from enum import StrEnum
from importlib.metadata import version
from typing import Annotated

import typer

from sketchd import logs
from sketchd.cli.audit import audit
from sketchd.cli.check import check
from sketchd.cli.dashboard import dashboard
from sketchd.cli.demo import demo
from sketchd.cli.init import init
from sketchd.cli.migrate import migrate
from sketchd.cli.query import query
from sketchd.cli.replay import replay
from sketchd.cli.run import run
from sketchd.errors import SketchdError
from sketchd.terminal import printable

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(run)
app.command()(demo)
app.command()(check)
app.command()(query)
app.command()(replay)
app.command()(audit)
app.command()(init)
app.command()(migrate)
app.command()(dashboard)


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sketchd {version('sketchd')}")
        raise typer.Exit


@app.callback()
def _common(
    context: typer.Context,
    log_level: Annotated[
        LogLevel, typer.Option(envvar="SKETCHD_LOG_LEVEL", case_sensitive=False)
    ] = LogLevel.INFO,
    _: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Kafka topics in, Prometheus metrics with error bounds out."""
    if context.invoked_subcommand == "run":
        # Until the daemon is up there is nothing to reload. Other commands end with their terminal.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGHUP})
    logs.configure(log_level)


def main() -> None:
    # NumPy would start a thread for each core, for linear algebra that sketchd never does.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A locale that is not UTF-8 may have no way to write ±, or a name from the configuration.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="sketchd")
    except SketchdError as error:
        for line in str(error).split("\n"):
            print(printable(line), file=sys.stderr)
        sys.exit(error.exit_code)
