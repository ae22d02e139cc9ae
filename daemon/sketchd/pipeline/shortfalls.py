"""What a run over a fixed stretch of records failed to read."""

from collections.abc import Iterator

from sketchd.errors import SketchdError
from sketchd.pipeline.pipeline import Pipeline
from sketchd.records.rejections import FILTERED

_HARMLESS = (FILTERED, "header")


def require_records(pipeline: Pipeline) -> None:
    """Raise if a stream had records and all were rejected."""
    for name, stream in pipeline.shards[0].streams.items():
        faults = {
            reason: count for reason, count in stream.rejected.items() if reason not in _HARMLESS
        }
        if faults and stream.tracker.position == stream.rejected.total():
            cause = pipeline.rejections.causes[name, max(faults, key=faults.__getitem__)]
            raise SketchdError(
                f"every record of {name} was rejected ({cause}): check the stream's format and time"
            )


def require_everything(pipeline: Pipeline) -> None:
    """Raise if any record was rejected, any value skipped, or any field never seen."""
    shard, faults = pipeline.shards[0], [*_unseen(pipeline)]
    for name, stream in shard.streams.items():
        for reason, count in sorted(stream.rejected.items()):
            if reason not in _HARMLESS:
                cause = pipeline.rejections.causes[name, reason]
                faults.append(f"{name} had {count:,} rejected as {reason} ({cause})")
    for name, state in shard.monitors.items():
        faults += (
            f"{name} skipped {count:,} as {reason}"
            for reason, count in sorted((+state.skipped).items())
        )
    if not any(stream.tracker.position for stream in shard.streams.values()):
        faults.append("there were no records")
    if faults:
        raise SketchdError("not everything was counted: " + "; ".join(faults))


def require_evidence(pipeline: Pipeline) -> None:
    """Raise if an audit would have nothing to judge, and so could not fail."""
    require_records(pipeline)
    streams, faults = pipeline.shards[0].streams.values(), [*_unseen(pipeline)]
    if all(stream.tracker.position == stream.rejected.total() for stream in streams):
        faults.append("no record was counted")
    for name, decoder in pipeline.plan.decoders.items():
        for field, reason in sorted(decoder.skips.skipped.items()):
            if field not in decoder.skips.usable and field not in decoder.unseen.pending:
                faults.append(f"every value of {field} in {name} was skipped as {reason}")
    if faults:
        raise SketchdError("there is nothing to audit: " + "; ".join(faults))


def _unseen(pipeline: Pipeline) -> Iterator[str]:
    for name, stream in pipeline.shards[0].streams.items():
        if stream.tracker.position > stream.rejected.total():
            for path in sorted(pipeline.plan.decoders[name].unseen.pending):
                yield f"no record of {name} has a value for {path}"
