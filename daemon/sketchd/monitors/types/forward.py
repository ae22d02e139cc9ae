"""A clean or sampled copy of a stream, in another topic."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np

from sketchd.metrics.series import Family, Sample
from sketchd.monitors.base import Monitor, Sums
from sketchd.monitors.feed import Feed, Parcel
from sketchd.monitors.settings import GroupedSettings, MonitorContext
from sketchd.monitors.views import GroupView, MonitorView
from sketchd.records.settings import Topic
from sketchd.settings import SettingError

FORWARDED = Family(
    "sketchd_forwarded_total",
    "Records passed on to the topic. One that is sent again after a crash counts once.",
    ("monitor",),
    "counter",
)


class ForwardSettings(GroupedSettings):
    """Writes the records that pass `where` to a topic, unchanged and at least once."""

    type: Literal["forward"]
    topic: Topic
    """The topic to write to. It must exist, and no stream may read it."""

    def check(self, context: MonitorContext) -> None:
        if self.topic == context.state_topic:
            raise SettingError(f"{self.topic} holds the checkpoints: choose another topic", "topic")
        for stream, topics in context.topics.items():
            if self.topic in topics:
                raise SettingError(
                    f"the stream {stream} reads {self.topic}, so records could go round for ever: "
                    "forward to a topic that this configuration does not read",
                    "topic",
                )


class Forward(Monitor[ForwardSettings]):
    SETTINGS = ForwardSettings
    FAMILIES = (FORWARDED,)
    COUNTERS = ("forwarded",)

    def prepare(self, feed: Feed, shared: Any) -> Feed:
        # `each`, or a `by` field with [*], makes several updates of a record, which is sent once.
        feed = feed.skip(np.diff(feed.records.origins[feed.rows], prepend=-1) == 0, None)
        feed.context.outbox.append(Parcel(self.settings.topic, feed.records.batch, feed.rows))
        return feed

    def counts(self, feed: Feed, sums: Sums) -> Sequence[Any]:
        return [sums(None)]

    def group_samples(self, group: GroupView, view: MonitorView) -> Iterable[Sample]:
        return [FORWARDED.sample(*group.totals)]

    def guarantee(self) -> str:
        return f"at least once, to {self.settings.topic}"
