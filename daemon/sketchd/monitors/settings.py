"""The keys that monitor types share."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    WithJsonSchema,
)

from sketchd.monitors.offsets import FOREVER
from sketchd.monitors.references import CheckedWhere, OwnStream
from sketchd.monitors.windows import Window, parse_window
from sketchd.records.paths import FieldPath
from sketchd.records.where import Where
from sketchd.settings import MINUTE, Duration, Settings, as_list

RESERVED_LABELS = frozenset(
    {"monitor", "window", "item", "result", "q", "order", "job", "instance", "le", "quantile"}
)


def _distinct_windows(windows: tuple[Window, ...]) -> tuple[Window, ...]:
    seen: dict[Window, int] = {}
    for place, window in enumerate(windows):
        if (first := seen.setdefault(window._replace(label=""), place)) != place:
            twin = windows[first]
            raise ValueError(f"{twin.label} and {window.label} are the same window: remove one")
    return windows


def _time_only(windows: tuple[Window, ...]) -> tuple[Window, ...]:
    if any(window.in_records for window in windows):
        raise ValueError("only a count monitor has windows of records: use a duration, or all")
    return windows


def label_of(path: str) -> str:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", path)
    label = "_".join(re.findall(r"[A-Za-z0-9]+", words)).lower()
    return f"_{label}" if label[:1].isdigit() else label


def _name_labels(by: Any) -> Any:
    if isinstance(by, dict):
        return by
    labels: dict[str, str] = {}
    for path in as_list(by):
        if not isinstance(path, str):
            raise ValueError("write a list of fields, or a mapping of label to field")
        if (label := label_of(path)) in labels:
            raise ValueError(
                f"{labels[label]} and {path} would both be the label {label}: "
                "name them, as in by: {label: field}"
            )
        labels[label] = path
    return labels


def _check_labels(by: dict[str, str]) -> dict[str, str]:
    for label, path in by.items():
        fix = f"name it, as in by: {{my_label: {path}}}"
        if label in RESERVED_LABELS:
            raise ValueError(f"the label {label} is taken by Prometheus or sketchd: {fix}")
        if not re.fullmatch(r"(?!__)[A-Za-z_][A-Za-z0-9_]*", label):
            raise ValueError(f"{label!r} is not a Prometheus label name: {fix}")
    # Stored groups list their values in this order, so reordering or renaming keeps the state.
    return dict(sorted(by.items(), key=lambda entry: entry[1]))


_Window = Annotated[Window, PlainValidator(parse_window), WithJsonSchema({"type": "string"})]
AnyWindows = Annotated[
    tuple[_Window, ...],
    Field(min_length=1, max_length=16),
    BeforeValidator(as_list, json_schema_input_type=str | list[str]),
    AfterValidator(_distinct_windows),
]
TimeWindows = Annotated[AnyWindows, AfterValidator(_time_only)]
KeyFields = Annotated[
    tuple[FieldPath, ...],
    Field(min_length=1),
    BeforeValidator(as_list, json_schema_input_type=str | list[str]),
]
"""One field, or a list that makes a compound key."""
Share = Annotated[float, Field(gt=0, lt=1)]
Confidence = Annotated[float, Field(ge=0.5, le=0.999999)]


class MonitorContext(NamedTuple):
    """What a monitor may know of the rest of the configuration."""

    topics: Mapping[str, tuple[str, ...]]
    """Each stream's topics."""
    shards: int
    max_future: int
    """How far ahead of the windows' end a record can be."""
    state_topic: str | None = None
    timezone: str = "UTC"

    def stream(self, name: str | None) -> str:
        """The stream that a ``stream`` key means, which may be left out if there is one."""
        return next(iter(self.topics)) if name is None else name


class MonitorSettings(Settings):
    PRESENTATION: ClassVar[frozenset[str]] = frozenset({"description", "bounds"})
    """Keys that do not change what is stored, so that editing them keeps the state."""
    CAPACITY: ClassVar[frozenset[str]] = frozenset(
        {"windows", "history", "panes", "lateness", "max_groups"}
    )
    """Keys that say how much is stored, and not what it means. Editing them keeps the state too."""

    type: str
    stream: OwnStream = Field(None, validate_default=True)
    """The stream to read. It may be left out if there is only one."""
    description: str = ""
    """What the monitor is for. It is shown on the status page and the dashboard."""
    where: CheckedWhere = Field(default_factory=Where)
    """Which records to take. By default, all."""

    @property
    def group_labels(self) -> Mapping[str, str]:
        """The field of each ``by`` label."""
        return {}

    @property
    def group_limit(self) -> int:
        """The most groups that a shard holds, ``__other__`` included."""
        return 1

    @property
    def all_windows(self) -> tuple[Window, ...]:
        return ()

    @property
    def reach(self) -> int | None:
        """How far back ``start_from: window`` goes. None follows the stream's other monitors."""
        lengths = [FOREVER if each.in_records else each.length for each in self.all_windows]
        return max(lengths, default=None)

    @property
    def files(self) -> tuple[Path, ...]:
        """Files that the monitor reads when it is made, and whose change reloads it."""
        return ()

    @property
    def streams(self) -> tuple[str | None, ...]:
        """Every ``stream`` key, as written."""
        return (self.stream,)

    def check(self, context: MonitorContext) -> None:
        """Raise SettingError if the monitor cannot work in this configuration."""

    def meaning(self) -> dict[str, Any]:
        """The settings that decide what the state means, besides the inputs.

        Defaults are written out, so that a release which changes one cannot misread old state.
        A new key must be null or empty until it is set, as those are left out of fingerprints.
        """
        apart = {"stream", "where", "with_", "by", *self.PRESENTATION, *self.CAPACITY}
        return self.model_dump(mode="json", exclude=apart) | {"by": [*self.group_labels.values()]}


class GroupedSettings(MonitorSettings):
    by: Annotated[
        dict[str, FieldPath],
        BeforeValidator(_name_labels, json_schema_input_type=str | list[str] | dict[str, str]),
        AfterValidator(_check_labels),
    ] = Field(default_factory=dict)
    """Fields to group by, each of which becomes a label: a list, or a mapping of label to field."""
    max_groups: Annotated[int, Field(ge=1, le=100_000)] = 100
    """The most groups to list: the heaviest. The others fold into `__other__`."""

    @property
    def group_labels(self) -> Mapping[str, str]:
        return self.by

    @property
    def group_limit(self) -> int:
        return self.max_groups + 1 if self.by else 1


class WindowedSettings(GroupedSettings):
    windows: TimeWindows = (Window("5m", 5 * MINUTE),)
    """Windows to report: each a duration, `all`, `today`, `yesterday`, `this_week`, `last_week`,
    `this_month` or `last_month`."""
    history: Annotated[Duration, Field(ge=1)] | None = None
    """How much to keep for questions about the past. By default, what the windows need."""

    @property
    def all_windows(self) -> tuple[Window, ...]:
        return self.windows

    @property
    def reach(self) -> int:
        return max(super().reach or 0, self.history or 0)


class PaneSettings(WindowedSettings):
    panes: Annotated[int, Field(ge=1, le=1000)] = 25
    """A window's edge is at most 1/`panes` of it. More give tighter bounds, in more memory."""


class BoundedSettings(MonitorSettings):
    bounds: bool = True
    """Whether to publish the `_lower` and `_upper` series."""
