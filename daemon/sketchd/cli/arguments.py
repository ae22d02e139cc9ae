"""Arguments that several subcommands take."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[
    Path, typer.Argument(metavar="CONFIG", help="The YAML configuration.", show_default=False)
]


class AnswerOutput(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


Start = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help="The range's start: ISO 8601, epoch ms, or -3d."),
]
End = Annotated[
    str | None,
    typer.Option(
        "--to", metavar="TIME", help="The range's end, which is left out; by default now."
    ),
]
Step = Annotated[
    str | None, typer.Option(metavar="LENGTH", help="Also answer for each 1h, 1d, 1w or 1mo.")
]
By = Annotated[
    str | None,
    typer.Option(metavar="LABELS", help="The labels to keep, with commas; '' merges all groups."),
]
Item = Annotated[str | None, typer.Option(help="One item of a top, bloom or first_seen monitor.")]
