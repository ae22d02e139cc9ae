"""One entry of ``streams``: where records come from and how to read them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sketchd.records.formats.settings import FormatSettings
from sketchd.records.paths import DEBEZIUM_FIELDS, FieldPath, flat_name, is_repeated, special
from sketchd.records.patterns import Pattern
from sketchd.records.transforms import catalogue as transforms
from sketchd.records.where import Text
from sketchd.settings import MINUTE, Duration, SettingError, Settings, as_list, did_you_mean

TIME_DIRECTIVES = "YymdejHIMSfpbBhaAzZFT%"

if TYPE_CHECKING:
    Transform = str
else:
    Transform = Literal[*transforms.BY_NAME]


def _check_topic(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError(f"{name!r} is not a topic name: Kafka allows letters, digits, . _ and -")
    return name


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone: write it as in Europe/Paris") from None
    return name


def _check_layout(layout: str) -> str:
    used = re.findall("%(.?)", layout, re.DOTALL)
    for directive in used:
        if not directive or directive not in TIME_DIRECTIVES:
            known = " ".join(f"%{each}" for each in TIME_DIRECTIVES)
            raise ValueError(f"%{directive} is not a time directive: use {known}")
    if not set(used) & set("YyFbBhmj"):
        raise ValueError("must read a date, as in '%d/%m/%Y %H:%M'; epochs and ISO 8601 need none")
    return layout.encode().decode()  # refuses lone surrogates


Topic = Annotated[str, AfterValidator(_check_topic)]
Topics = Annotated[
    tuple[Topic, ...],
    BeforeValidator(as_list, json_schema_input_type=str | list[str]),
]
Transforms = Annotated[
    tuple[Transform, ...],
    BeforeValidator(as_list, json_schema_input_type=Transform | list[Transform]),
]


class TimeSettings(Settings):
    """Where a record's event time is, and how it is written."""

    field: FieldPath
    """The field that holds the time."""
    format: Annotated[str, AfterValidator(_check_layout)] | None = None
    """A strptime layout. Epochs, ISO 8601 and access-log times are recognised without one."""
    timezone: Annotated[str, AfterValidator(_check_zone)] | None = None
    """The zone of times that give no offset, such as Europe/Paris. The default is UTC."""
    unit: Literal["s", "ms", "us", "ns"] | None = None
    """The unit of epoch times. By default their size decides, which is right from 1974 on."""

    @model_validator(mode="after")
    def _one_reading(self) -> Self:
        if self.unit and self.format:
            raise SettingError("is for epoch numbers and `format` is for text: remove one", "unit")
        return self


class DerivedField(Settings):
    """A field computed from another. The steps run in the order listed here."""

    source: FieldPath = Field(alias="from")
    """The field to start from, which may itself be derived."""
    url_param: str | None = Field(None, min_length=1)
    """Takes this parameter of a URL's query, percent-decoded."""
    regex: Pattern | None = None
    """Takes this RE2 pattern's first group, or its whole match. With no match it is missing."""
    transform: Transforms = ()
    """One transform, or a list to apply in order."""
    default: Text | None = None
    """The value where the field would be missing."""


Time = Annotated[
    TimeSettings,
    BeforeValidator(
        lambda written: {"field": written} if isinstance(written, str) else written,
        json_schema_input_type=str | TimeSettings,
    ),
]


class StreamSettings(FormatSettings):
    """Topics whose records have the same form."""

    topics: Topics = ()
    """The topics to read. The default is the stream's name."""
    topic_pattern: Pattern | None = None
    """In place of `topics`: reads every topic whose whole name matches this RE2 pattern."""
    envelope: Literal["connect", "debezium"] | None = None
    """Makes paths start inside Kafka Connect's `payload`, or at the row that Debezium reports."""
    time: Time | None = None
    """The field with the event time. The default is the Kafka record's timestamp."""
    max_future: Duration = 5 * MINUTE
    """A record further ahead of the wall clock than this is rejected."""
    max_record_bytes: int = Field(4 * 2**20, ge=1, le=2**30)
    """A record whose value is larger than this is rejected."""
    fields: dict[FieldPath, DerivedField] = Field(default_factory=dict)
    """Derived fields by name. One hides a field of the record that has the same name."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.topics and self.topic_pattern is not None:
            raise SettingError("give topics or topic_pattern, not both", "topic_pattern")
        if len(set(self.topics)) < len(self.topics):
            raise SettingError("lists a topic twice", "topics")
        for name in self.fields:
            if "[" in name or special(name):
                raise SettingError("a derived field needs a plain name", "fields", name)
        sources = {name: {each.source} - {name} for name, each in self.fields.items()}
        try:
            TopologicalSorter(sources).prepare()
        except CycleError as error:
            cycle = error.args[1]
            message = f"is derived from itself: {' -> '.join(cycle)}"
            raise SettingError(message, "fields", cycle[0], "from") from None
        for name, each in self.fields.items():
            self.check_path(each.source, "fields", name, "from")
        if self.time:
            self.check_path(self.time.field, "time")
            if self.is_repeated(self.time.field):
                raise SettingError("a record has one time: replace [*] with an index", "time")
        return self

    def check_path(self, path: str, *key: str | int) -> None:
        """Raise a SettingError at ``key`` if no record of this stream can have the path."""
        parts = special(path)
        if parts and parts[0] in DEBEZIUM_FIELDS and self.envelope != "debezium":
            raise SettingError(f"{parts[0]} needs `envelope: debezium` on its stream", *key)
        known = self.known_fields()
        if known is None or parts or path in self.fields or flat_name(path) in known:
            return
        hint = did_you_mean(path, [*known, *self.fields])
        raise SettingError(f"the stream's format has no field {path}: {hint}", *key)

    def lineage(self, path: str) -> tuple[str, list[str]]:
        """The undecorated field behind a path, and the derived fields that lead from it."""
        chain: list[str] = []
        while path in self.fields and path not in chain:
            chain.insert(0, path)
            path = self.fields[path].source
        return path, chain

    def is_repeated(self, path: str) -> bool:
        """Whether a path, derived or not, has any number of values in a record."""
        return is_repeated(self.lineage(path)[0])

    def identity(self, paths: Iterable[str], defaults: bool = False) -> dict[str, Any]:
        """The settings that decide those paths' values and the records' times, as plain data.

        Fingerprints are made of this: in format 1 without the ``defaults``, and since then with
        them. So that old state is still recognised, a new key must be null or empty until set.
        """
        used = [*paths, self.time.field] if self.time else paths
        derived = sorted({name for path in used for name in self.lineage(path)[1]})
        identity = self.format_identity(defaults) | self.model_dump(
            mode="json", include={"envelope", "time"}, exclude_defaults=not defaults
        )
        for name in derived:
            steps = self.fields[name].model_dump(
                mode="json", by_alias=True, exclude_defaults=not defaults
            )
            identity.setdefault("fields", {})[name] = steps
        return identity
