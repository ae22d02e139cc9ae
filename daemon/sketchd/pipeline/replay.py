"""Files as a source of records."""

from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path

from sketchd.config.model import Config
from sketchd.errors import UsageError
from sketchd.kafka.batch import RawBatch
from sketchd.pipeline.offline import Offline
from sketchd.settings import did_you_mean
from sketchd.textfile import read_lines
from streamsketch import Items


def for_files(config: Config) -> Config:
    """Files are history, and one process reads them."""
    checkpoint = config.checkpoint.model_copy(update={"shards": 1})
    return config.model_copy(update={"clock": "event", "checkpoint": checkpoint})


def files_by_stream(config: Config, arguments: Sequence[str]) -> dict[str, list[str]]:
    """Each argument is ``STREAM=FILE``, or just ``FILE`` where there is one stream."""
    files: dict[str, list[str]] = {}
    for argument in arguments:
        stream, equals, file = argument.partition("=")
        if not equals or stream not in config.streams:
            if equals and not Path(argument).exists():
                raise UsageError(
                    f"there is no stream {stream}: {did_you_mean(stream, config.streams)}"
                )
            if len(config.streams) > 1:
                choices = ", ".join(config.streams)
                raise UsageError(
                    f"say which stream {argument} is: write STREAM=FILE, with one of {choices}"
                )
            stream, file = next(iter(config.streams)), argument
        if file != "-" and not Path(file).exists():
            raise UsageError(f"{file}: there is no such file")
        files.setdefault(stream, []).append(file)
    if sum(each.count("-") for each in files.values()) > 1:
        raise UsageError("standard input can be read only once")
    return files


async def batches(
    offline: Offline, files: Mapping[str, Sequence[str]]
) -> AsyncIterator[tuple[str, RawBatch]]:
    """Batches ready to count. If they are counted as they come, the streams keep in step."""
    pipeline = offline.pipeline
    sources: dict[str, Iterator[Items]] = {
        stream: chain.from_iterable(map(read_lines, names)) for stream, names in files.items()
    }
    try:
        while sources:
            stream = min(sources, key=lambda name: pipeline.shards[0].streams[name].tracker.newest)
            if (lines := next(sources[stream], None)) is None:
                del sources[stream]
                continue
            batch = offline.batch(stream, lines)
            await pipeline.plan.decoders[stream].prepare(batch)
            yield stream, batch
    finally:
        for decoder in pipeline.plan.decoders.values():
            await decoder.close()


async def replay(offline: Offline, files: Mapping[str, Sequence[str]]) -> None:
    async for stream, batch in batches(offline, files):
        offline.count(stream, batch)
