import asyncio
import json
import sys
from enum import StrEnum
from typing import Annotated

import typer

from sketchd.cli.arguments import ConfigFile
from sketchd.errors import SketchdError


class Output(StrEnum):
    TABLE = "table"
    PROMETHEUS = "prometheus"
    JSON = "json"


def replay(
    config: ConfigFile,
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="[STREAM=]FILE...", help="A record a line; gzip, or - for standard input."
        ),
    ],
    output: Annotated[Output, typer.Option(help="How to print the result.")] = Output.TABLE,
) -> None:
    """Run the monitors over files, with windows that end at the newest event."""
    from sketchd.cli.tables import print_snapshot
    from sketchd.config.loader import load
    from sketchd.metrics.exposition import render
    from sketchd.pipeline import replay
    from sketchd.pipeline.offline import Offline
    from sketchd.pipeline.plan import Plan
    from sketchd.serve.api import as_json

    settings = replay.for_files(load(config))
    sources = replay.files_by_stream(settings, files)
    offline = Offline(Plan(settings))
    asyncio.run(replay.replay(offline, sources))
    snapshot = offline.report(details=output is not Output.PROMETHEUS)
    if output is Output.PROMETHEUS:
        sys.stdout.buffer.write(render(snapshot))
    elif output is Output.JSON:
        print(json.dumps(as_json(snapshot), indent=2))
    else:
        print_snapshot(snapshot)
    for name, stream in offline.pipeline.shards[0].streams.items():
        if 0 < stream.tracker.position == stream.rejected.total():
            cause = next(
                each.cause for each in reversed(snapshot.rejections) if each.stream == name
            )
            raise SketchdError(
                f"every record of {name} was rejected ({cause}): check the stream's format and time"
            )
