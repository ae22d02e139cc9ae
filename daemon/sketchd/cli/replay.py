import asyncio
import json
import sys
from enum import StrEnum
from typing import Annotated

import typer

from sketchd.cli.arguments import AnswerOutput, By, ConfigFile, End, Item, Start, Step
from sketchd.errors import UsageError


class Output(StrEnum):
    TABLE = "table"
    PROMETHEUS = "prometheus"
    JSON = "json"
    CSV = "csv"


def replay(
    config: ConfigFile,
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="[STREAM=]FILE...", help="A record a line; gzip, or - for standard input."
        ),
    ],
    output: Annotated[Output, typer.Option(help="How to print the result.")] = Output.TABLE,
    strict: Annotated[
        bool,
        typer.Option(
            "--strict", help="Exit 1 on any rejection, skip, or field that never appears."
        ),
    ] = False,
    monitor: Annotated[
        str | None, typer.Option(metavar="NAME", help="The one monitor to ask, as `query` does.")
    ] = None,
    start: Start = None,
    end: End = None,
    step: Step = None,
    by: By = None,
    item: Item = None,
) -> None:
    """Run the monitors over files, with windows that end at the newest event."""
    from sketchd.cli.answers import print_answer
    from sketchd.cli.tables import print_snapshot
    from sketchd.config.loader import Purpose, load
    from sketchd.engine.allocation import tune_allocation
    from sketchd.metrics.exposition import render
    from sketchd.pipeline import query, replay, shortfalls
    from sketchd.pipeline.offline import Offline
    from sketchd.pipeline.plan import Plan
    from sketchd.serve.api import as_json
    from sketchd.serve.parameters import Question

    tune_allocation()
    settings = replay.for_files(load(config, Purpose.READ_FILES))
    sources = replay.files_by_stream(settings, files)
    offline = Offline(Plan(settings))
    question = Question(start, end, step, by, item)
    if monitor or question.parameters or output is Output.CSV:
        if output is Output.PROMETHEUS:
            raise UsageError("one monitor's answer is printed as table, json or csv")
        monitor = query.addressee(offline.pipeline, monitor, question)
    asyncio.run(replay.replay(offline, sources))
    snapshot = offline.report(details=output is not Output.PROMETHEUS)
    if monitor:
        print_answer(
            query.answer(offline.pipeline, snapshot, monitor, question), AnswerOutput(output)
        )
    elif output is Output.PROMETHEUS:
        sys.stdout.buffer.write(render(snapshot))
    elif output is Output.JSON:
        print(json.dumps(as_json(snapshot), indent=2))
    else:
        print_snapshot(snapshot)
    shortfalls.require_records(offline.pipeline)
    if strict:
        shortfalls.require_everything(offline.pipeline)
