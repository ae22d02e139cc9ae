import asyncio
from typing import Annotated

import typer

from sketchd import logs
from sketchd.errors import UsageError


def demo(
    context: typer.Context,
    duration: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stop after this long, as in 30s or 5m.")
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="For the page.  [default: 127.0.0.1:9753, if free]"),
    ] = None,
    send_to: Annotated[
        str | None,
        typer.Option(metavar="BROKERS", help="Only send the traffic, to a Kafka of your own."),
    ] = None,
) -> None:
    """Run an embedded broker, shop traffic and the daemon, with estimates beside exact answers."""
    from sketchd.demo.show import send_only, show
    from sketchd.kafka.settings import KafkaSettings
    from sketchd.serve.settings import split_address
    from sketchd.settings import parse_duration

    try:
        length = None
        if duration is not None:
            length = parse_duration(f"{duration}s" if duration[-1:].isdigit() else duration)
    except ValueError:
        raise UsageError("write --duration as in 30s or 5m") from None
    if send_to is not None:
        if listen is not None:
            raise UsageError("--send-to serves nothing: remove --listen")
        try:
            kafka = KafkaSettings.model_validate({"bootstrap_servers": send_to})
        except ValueError:
            raise UsageError("write --send-to as host:port, as in localhost:9092") from None
        asyncio.run(send_only(kafka.bootstrap_servers, length))
        return
    try:
        if listen is not None:
            split_address(listen)
    except ValueError as error:
        raise UsageError(f"--listen: {error}") from None
    if context.find_root().params["log_level"] == "info":
        logs.configure("error")  # the usual lines would bury the table
    asyncio.run(show(listen, length))
