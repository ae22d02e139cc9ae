import asyncio
import json
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sketchd import terminal
from sketchd.cli.arguments import ConfigFile, End, Start, Step
from sketchd.errors import SketchdError


class Output(StrEnum):
    TABLE = "table"
    JSON = "json"


def audit(
    config: ConfigFile,
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[[STREAM=]FILE...]", help="Files to read in place of Kafka."),
    ] = None,
    output: Annotated[Output, typer.Option(help="How to print the result.")] = Output.TABLE,
    start: Start = None,
    end: End = None,
    step: Step = None,
) -> None:
    """Read the records twice, and print exact answers beside the estimates and their bounds."""
    from sketchd.audit import passes
    from sketchd.audit.output import as_json, print_table
    from sketchd.config.loader import Purpose, load
    from sketchd.pipeline.replay import files_by_stream
    from sketchd.serve.parameters import Question

    settings = load(config, Purpose.READ_FILES if files else Purpose.RUN)
    sources = files_by_stream(settings, files or [])
    try:
        with _rereadable(sources), _progress_bars() as progress:
            result = asyncio.run(
                passes.audit(settings, sources, progress, Question(start, end, step))
            )
    except OSError as error:
        where = tempfile.gettempdir()
        raise SketchdError(f"cannot work in {where}: {error.strerror}. Set TMPDIR.") from error
    if output is Output.JSON:
        print(json.dumps(as_json(result), indent=2))
    else:
        print_table(result)
    if failed := [verdict.monitor for verdict in result.verdicts if not verdict.passed]:
        names = ", ".join(failed)
        raise SketchdError(f"bounds were missed more often than their confidence allows: {names}")


@contextmanager
def _rereadable(sources: dict[str, list[str]]) -> Iterator[None]:
    """Put a copy on disk in the place of each pipe."""
    with tempfile.TemporaryDirectory(prefix="sketchd-audit-") as directory:
        for stream, names in sources.items():
            for place, name in enumerate(names):
                if name == "-" or Path(name).is_fifo():
                    copy = Path(directory, f"{stream}-{place}")
                    pipe = sys.stdin.buffer if name == "-" else Path(name).open("rb")  # noqa: SIM115
                    with pipe, copy.open("wb") as file:
                        shutil.copyfileobj(pipe, file)
                    names[place] = str(copy)
        yield


@contextmanager
def _progress_bars() -> Iterator[Callable[[str, int, int | None], None]]:
    from rich.progress import Progress, TaskID

    console = terminal.console(stderr=True)
    stages: dict[str, TaskID] = {}
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bars:

        def advance(stage: str, done: int, total: int | None) -> None:
            if stage not in stages:
                stages[stage] = bars.add_task(stage, total=total)
            bars.update(stages[stage], completed=done, total=total)

        yield advance
