from pathlib import Path
from typing import Annotated

import typer

from sketchd.cli.arguments import AnswerOutput, By, End, Item, Start, Step


def query(
    name: Annotated[str, typer.Argument(help="The monitor to ask.", show_default=False)],
    start: Start = None,
    end: End = None,
    step: Step = None,
    by: By = None,
    item: Item = None,
    url: Annotated[
        str, typer.Option(envvar="SKETCHD_URL", help="Where the daemon listens.")
    ] = "http://127.0.0.1:9753",
    token_file: Annotated[
        Path | None, typer.Option(help="A file with the bearer token; or set SKETCHD_TOKEN.")
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(help="PEM certificates to trust, in place of the system's.")
    ] = None,
    output: Annotated[
        AnswerOutput, typer.Option(help="How to print the result.")
    ] = AnswerOutput.TABLE,
) -> None:
    """Ask a running daemon about a monitor's past."""
    from sketchd.cli.answers import print_answer
    from sketchd.cli.client import fetch_answer

    given = {"from": start, "to": end, "step": step, "by": by, "item": item}
    parameters = {key: value for key, value in given.items() if value is not None}
    print_answer(fetch_answer(url, name, parameters, token_file, ca_file), output)
