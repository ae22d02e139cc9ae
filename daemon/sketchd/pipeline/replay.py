"""Files as a source of records."""

from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from pathlib import Path

from sketchd.config.model import Config
from sketchd.errors import UsageError
from sketchd.kafka.batch import RawBatch
from sketchd.pipeline.offline import Offline
from sketchd.records.files import read_records
from sketchd.settings import did_you_mean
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

    def records(stream: str) -> Iterator[Items]:
        for name in files[stream]:
            yield from read_records(
                name, pipeline.plan.config.streams[stream], pipeline.plan.paths(stream)
            )

    sources = {stream: records(stream) for stream in files}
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
