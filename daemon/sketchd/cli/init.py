import asyncio
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from sketchd.errors import SketchdError, UsageError
from sketchd.terminal import printable

_LOCAL_BROKER = "localhost:9092"


def init(
    topic: Annotated[
        str | None, typer.Option(help="The topic to sample or, with --file, to name.")
    ] = None,
    file: Annotated[
        Path | None, typer.Option(help="A file to sample: a record a line; gzip, or -.")
    ] = None,
    bootstrap_servers: Annotated[
        str | None, typer.Option(help=f"Brokers, as host:port.  [default: {_LOCAL_BROKER}]")
    ] = None,
    schema_registry: Annotated[
        str | None, typer.Option(metavar="URL", help="For Avro, Protobuf and JSON Schema.")
    ] = None,
    connection: Annotated[
        Path | None,
        typer.Option(help="YAML with kafka and schema_registry sections, for TLS and logins."),
    ] = None,
    records: Annotated[int, typer.Option(min=1, max=100_000, help="How many to sample.")] = 2000,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file to write, or - for standard output.")
    ] = Path("sketchd.yaml"),
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Sample a topic or a file, and write a starting configuration."""
    from pydantic import TypeAdapter, ValidationError

    from sketchd.config.loader import parse
    from sketchd.init.connection import from_file, from_options
    from sketchd.init.detection import detect
    from sketchd.init.sampling import sample_file, sample_topic
    from sketchd.init.writing import write
    from sketchd.pipeline.pipeline import wall_time
    from sketchd.records.settings import Topic

    if topic is None and file is None:
        raise UsageError("say what to sample: --topic NAME or --file PATH")
    if connection and (bootstrap_servers or schema_registry):
        raise UsageError("with --connection, put the addresses in that file")
    to_stdout = str(output) == "-"
    if not (to_stdout or force) and output.exists():
        raise UsageError(f"{output} exists: choose another --output, or replace it with --force")
    name = topic or _topic_for(file or Path())
    try:
        TypeAdapter(Topic).validate_python(name)
    except ValidationError as error:
        raise UsageError(str(error.errors()[0]["ctx"]["error"])) from None
    brokers = bootstrap_servers or _LOCAL_BROKER
    reach = from_file(connection) if connection else from_options(brokers, schema_registry)

    if file:
        sample = sample_file(file, records)
    else:
        sample = asyncio.run(sample_topic(reach.kafka, name, records))
    now = wall_time()
    text = write(name, sample, asyncio.run(detect(sample, reach.registry, now)), reach, now)
    parse(text.encode(), output)  # never write what would not run
    if to_stdout:
        sys.stdout.buffer.write(text.encode())
        return
    try:
        # A copied connection may hold a password.
        output.touch(0o600 if connection else 0o666, exist_ok=force)
        output.write_text(text, encoding="utf-8")
    except OSError as error:
        raise SketchdError(f"cannot write {output}: {error.strerror}") from None
    command = f"replay {output} {file}" if file else f"run {output}"
    print(printable(f"Wrote {output}. Next: sketchd {command}"))


def _topic_for(file: Path) -> str:
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", file.name.partition(".")[0]).strip("_-")
    return name[:200] or "events"
