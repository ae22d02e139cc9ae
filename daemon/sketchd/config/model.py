"""The whole configuration, and the checks that span its sections."""

import functools
import operator
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from sketchd.checkpoints.settings import CheckpointSettings
from sketchd.kafka.settings import KafkaSettings
from sketchd.monitors.catalogue import MONITOR_TYPES
from sketchd.monitors.references import declare
from sketchd.monitors.settings import MonitorContext, MonitorSettings
from sketchd.records.patterns import compile_pattern
from sketchd.records.settings import StreamSettings
from sketchd.serve.settings import HttpSettings
from sketchd.settings import SettingError, SettingErrors, Settings, check_zone

if TYPE_CHECKING:
    AnyMonitor = MonitorSettings
else:
    AnyMonitor = Annotated[
        functools.reduce(operator.or_, (kind.SETTINGS for kind in MONITOR_TYPES)),
        Field(discriminator="type"),
    ]


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,248}", name):
        raise ValueError("a name is made of the letters A to Z, digits, _ . and -")
    return name


Name = Annotated[str, AfterValidator(_check_name)]


class Config(Settings):
    """A sketchd configuration."""

    kafka: KafkaSettings = Field(default_factory=KafkaSettings)
    """The cluster to read."""
    http: HttpSettings = Field(default_factory=HttpSettings)
    """Where to serve the metrics, the API and the status page."""
    checkpoint: CheckpointSettings = Field({}, validate_default=True)
    """Where and how often to save the state."""
    clock: Literal["wall", "event"] = "wall"
    """Where windows end: now, or at the newest event, for historical data."""
    timezone: Annotated[str, AfterValidator(check_zone)] = "UTC"
    """The zone of calendar windows such as `today`, and of days in questions about the past."""
    streams: Annotated[dict[Name, StreamSettings], Field(min_length=1)]
    """The records to read, by name."""
    monitors: Annotated[dict[Name, AnyMonitor], Field(min_length=1)]
    """What to measure, by name. The name becomes the `monitor` label."""

    @property
    def topics(self) -> dict[str, tuple[str, ...]]:
        """Each stream's topics by name. One that has a pattern names none."""
        return {
            name: tuple(stream.topics) or ((name,) if stream.topic_pattern is None else ())
            for name, stream in self.streams.items()
        }

    def reads(self, stream: str, topic: str) -> bool:
        """A pattern never matches a topic that this configuration writes."""
        settings = self.streams[stream]
        if settings.topic_pattern is None:
            return topic in (settings.topics or (stream,))
        if not compile_pattern(settings.topic_pattern).fullmatch(topic.encode()):
            return False
        forwarded = (getattr(monitor, "topic", None) for monitor in self.monitors.values())
        return topic not in (self.checkpoint.topic, *forwarded)

    def context(self, monitor: MonitorSettings) -> MonitorContext:
        named = set(monitor.streams)
        streams = [each for name, each in self.streams.items() if named & {name, None}]
        ahead = max((stream.max_future for stream in streams), default=0)
        max_future = 0 if self.clock == "event" else ahead
        return MonitorContext(
            self.topics, self.checkpoint.shards, max_future, self.checkpoint.topic, self.timezone
        )

    @property
    def files(self) -> list[Path]:
        return [path for monitor in self.monitors.values() for path in monitor.files]

    @model_validator(mode="before")
    @classmethod
    def _declare_names(cls, document: Any, info: ValidationInfo) -> Any:
        declare(document, info)
        return document

    @model_validator(mode="after")
    def _check_context(self) -> Self:
        errors = []
        for name, monitor in self.monitors.items():
            try:
                monitor.check(self.context(monitor))
            except SettingError as error:
                errors.append(SettingError(str(error), "monitors", name, *error.key))
        if errors:
            raise SettingErrors(errors)
        return self
