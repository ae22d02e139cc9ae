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
from sketchd.records.paths import FieldPath
from sketchd.records.where import Where
from sketchd.settings import MINUTE, Settings, as_list, parse_duration

RESERVED_LABELS = frozenset(
    {"monitor", "window", "item", "result", "q", "order", "job", "instance", "le", "quantile"}
)


class Window(NamedTuple):
    label: str
    length: int
    """Milliseconds, or records; FOREVER for ``all``."""
    in_records: bool = False


def parse_window(text: Any) -> Window:
    if text == "all":
        return Window("all", FOREVER)
    if isinstance(text, str) and (match := re.fullmatch(r"([0-9]{1,15}) ?records?", text.strip())):
        window = Window(text.strip(), int(match[1]), in_records=True)
    else:
        length = parse_duration(text)
        window = Window(text.strip(), length)
    if window.length == 0:
        raise ValueError("a window cannot be empty: give it a length, as in 5m")
    return window


def _distinct_windows(windows: tuple[Window, ...]) -> tuple[Window, ...]:
    seen: dict[tuple[int, bool], Window] = {}
    for window in windows:
        if (twin := seen.setdefault((window.length, window.in_records), window)) is not window:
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

    def stream(self, name: str | None) -> str:
        """The stream that a ``stream`` key means, which may be left out if there is one."""
        return next(iter(self.topics)) if name is None else name


class MonitorSettings(Settings):
    PRESENTATION: ClassVar[frozenset[str]] = frozenset({"description", "bounds"})
    """Keys that do not change what is stored, so that editing them keeps the state."""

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

    def stored(self) -> dict[str, Any]:
        """The settings that decide what is stored, besides the inputs.

        Defaults are left out, so that a release which adds a key keeps old checkpoints' state.
        """
        canonical = {"stream", "where", "with_", "by", "windows"}
        stored = self.model_dump(
            mode="json", exclude={*self.PRESENTATION, *canonical}, exclude_defaults=True
        )
        windows = sorted((window.length, window.in_records) for window in self.all_windows)
        return stored | {"type": self.type, "by": [*self.group_labels.values()], "windows": windows}


class GroupedSettings(MonitorSettings):
    by: Annotated[
        dict[str, FieldPath],
        BeforeValidator(_name_labels, json_schema_input_type=str | list[str] | dict[str, str]),
        AfterValidator(_check_labels),
    ] = Field(default_factory=dict)
    """Fields to group by, each of which becomes a label: a list, or a mapping of label to field."""
    max_groups: Annotated[int, Field(ge=1, le=100_000)] = 100
    """The most groups to keep. Further ones fold into `__other__`."""

    @property
    def group_labels(self) -> Mapping[str, str]:
        return self.by

    @property
    def group_limit(self) -> int:
        return self.max_groups + 1 if self.by else 1


class WindowedSettings(GroupedSettings):
    windows: TimeWindows = (Window("5m", 5 * MINUTE),)
    """Sliding windows to report, each a duration or `all`."""

    @property
    def all_windows(self) -> tuple[Window, ...]:
        return self.windows


class PaneSettings(WindowedSettings):
    panes: Annotated[int, Field(ge=1, le=1000)] = 12
    """Slices to a window. More give tighter bounds at the window's edge, and take more memory."""


class BoundedSettings(MonitorSettings):
    bounds: bool = True
    """Whether to publish the `_lower` and `_upper` series."""
