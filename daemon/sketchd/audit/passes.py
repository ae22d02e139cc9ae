"""The two passes over one source."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from sketchd.audit.answers import ANSWERS
from sketchd.audit.ranges import check_question, with_ranges
from sketchd.audit.second_pass import Inquiry, Order
from sketchd.audit.sources import Files, Source, Topics
from sketchd.audit.tally import Spill
from sketchd.audit.verdict import Verdict, judge
from sketchd.config.model import Config
from sketchd.errors import SketchdError, UsageError
from sketchd.kafka.cluster import Cluster
from sketchd.pipeline.offline import Offline
from sketchd.pipeline.pipeline import wall_time
from sketchd.pipeline.plan import Plan
from sketchd.pipeline.query import pasts
from sketchd.pipeline.replay import for_files
from sketchd.pipeline.shortfalls import require_evidence
from sketchd.serve.parameters import Question

Progress = Callable[[str, int, int | None], None]
"""Takes a stage's name, how far it has got, and out of how much if that is known."""

_UNASKED = Question()


class Audit(NamedTuple):
    records: int
    verdicts: list[Verdict]
    left_out: list[str]


async def audit(
    config: Config,
    files: Mapping[str, Sequence[str]],
    progress: Progress,
    question: Question = _UNASKED,
) -> Audit:
    """Audit the files, or Kafka if there are none."""
    monitors = {
        name: settings.model_copy(update={"bounds": True} if hasattr(settings, "bounds") else {})
        for name, settings in config.monitors.items()
    }
    clock = "event" if files else config.clock
    plan = Plan(for_files(config).model_copy(update={"monitors": monitors, "clock": clock}))
    now = wall_time()
    offline = Offline(plan, lambda: now)
    check_question(pasts(offline.pipeline), question)
    if files:
        return await _audit(offline, Files(files), question, progress)
    cluster = Cluster(config.kafka)
    try:
        topics = Topics(cluster)
        await topics.locate(offline)
        return await _audit(offline, topics, question, progress)
    finally:
        await cluster.close()


async def _audit(offline: Offline, source: Source, question: Question, progress: Progress) -> Audit:
    pipeline, plan = offline.pipeline, offline.pipeline.plan
    states = pipeline.shards[0].monitors
    starts = {
        name: [tracker.copy() for tracker in state.trackers] for name, state in states.items()
    }
    orders = {stream: Order() for stream in plan.topics}

    done = 0
    async for stream, batch in source.read(offline):
        offline.count(stream, batch, orders[stream].note)
        done += sum(span.end - span.start for span in batch.spans)
        progress("estimating", done, source.size)
    progress("estimating", done, done)
    require_evidence(pipeline)
    reports = offline.report().monitors
    if failed := [each.name for each in reports if not each.ready]:
        raise SketchdError(f"{failed[0]} failed to report: the log has the cause")
    found = pasts(pipeline)
    ranged = {each.name: with_ranges(each, found[each.name], question) for each in reports}
    if question.parameters and not any(each.spans for each in ranged.values()):
        raise UsageError("--from: no monitor keeps any of that range: give one a longer `history`")

    with tempfile.TemporaryFile(prefix="sketchd-audit-") as file:
        spill = Spill(file)
        inquiries = {
            report.name: Inquiry(pipeline, ranged[report.name], starts[report.name], spill)
            for report in reports
            if report.kind in ANSWERS
        }
        done = 0
        async for stream, batch in source.read(Offline(plan, pipeline.wall)):
            for records in plan.decoders[stream].pieces(batch, pipeline.wall()):
                later = orders[stream].recall(records.batch)
                for inquiry in inquiries.values():
                    inquiry.add(stream, records, later)
            done += sum(span.end - span.start for span in batch.spans)
            progress("counting exactly", done, source.size)
        if not all(order.repeated_whole for order in orders.values()):
            raise SketchdError("records were removed between the two passes: run the audit again")

        verdicts: list[Verdict] = []
        for name, inquiry in inquiries.items():
            progress("merging", len(verdicts), len(inquiries))
            verdicts.append(judge(name, plan.monitors[name].settings, [*inquiry.findings()]))
    total = sum(order.total for order in orders.values())
    return Audit(total, verdicts, [name for name in plan.monitors if name not in inquiries])
