"""What a run over a fixed stretch of records failed to read."""

from sketchd.errors import SketchdError
from sketchd.pipeline.pipeline import Pipeline


def require_evidence(pipeline: Pipeline) -> None:
    """Raise if an audit would have nothing to judge, and so could not fail."""
    streams = pipeline.shards[0].streams.values()
    if all(stream.tracker.position == stream.rejected.total() for stream in streams):
        raise SketchdError("no record could be counted, so there is nothing to audit")
