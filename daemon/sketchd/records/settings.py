"""One entry of ``streams``: where records come from and how to read them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sketchd.records.derived_settings import DerivedField
from sketchd.records.formats.catalogue import format_of
from sketchd.records.formats.settings import FormatSettings
from sketchd.records.paths import (
    DEBEZIUM_FIELDS,
    FieldPath,
    Steps,
    are_nested,
    flat_name,
    lists_of,
    name_splits,
    special,
)
from sketchd.records.patterns import Pattern
from sketchd.records.where import Where
from sketchd.settings import (
    MINUTE,
    Duration,
    SettingError,
    Settings,
    as_list,
    check_zone,
    did_you_mean,
)

TIME_DIRECTIVES = "YymdejHIMSfpbBhaAzZFT%"


def _check_topic(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError(f"{name!r} is not a topic name: Kafka allows letters, digits, . _ and -")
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


def _check_each(path: str) -> str:
    if special(path):
        raise ValueError("must be a list in the record's value, as in items[*]")
    return path if path.endswith("[*]") else f"{path}[*]"


Topic = Annotated[str, AfterValidator(_check_topic)]
Topics = Annotated[
    tuple[Topic, ...],
    BeforeValidator(as_list, json_schema_input_type=str | list[str]),
]


class TimeSettings(Settings):
    """Where a record's event time is, and how it is written."""

    field: FieldPath
    """The field that holds the time."""
    format: Annotated[str, AfterValidator(_check_layout)] | None = None
    """A strptime layout. Epochs, ISO 8601 and access-log times are recognised without one."""
    timezone: Annotated[str, AfterValidator(check_zone)] | None = None
    """The zone, as in Asia/Tokyo, of times with no offset (UTC by default) or with a name."""
    unit: Literal["s", "ms", "us", "ns"] | None = None
    """The unit of epoch times. By default their size decides, which is right from 1974 on."""

    @model_validator(mode="after")
    def _one_reading(self) -> Self:
        if self.unit and self.format:
            raise SettingError("is for epoch numbers and `format` is for text: remove one", "unit")
        return self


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
    each: Annotated[FieldPath, AfterValidator(_check_each)] | None = None
    """A list, such as `items[*]`, of which every element is an event. Paths start at the event."""
    where: Where = Where()
    """Drops other records before their time is read. They count as filtered, not as rejected."""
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
        sources = {name: {*each.sources} - {name} for name, each in self.fields.items()}
        try:
            TopologicalSorter(sources).prepare()
        except CycleError as error:
            cycle = error.args[1]
            message = f"is derived from itself: {' -> '.join(cycle)}"
            raise SettingError(message, "fields", cycle[0], self.fields[cycle[0]].start) from None
        for name, each in self.fields.items():
            for source in each.sources:
                self.check_path(source, "fields", name, each.start)
            if not are_nested(self._sources_lists(name)):
                message = "combines fields of different lists: set `each`, or select an element"
                raise SettingError(message, "fields", name, each.start)
        if self.each:
            self._check_known(self.each, "each")
        for path in sorted(self.where.fields):
            self.check_path(path, "where")
        if self.where.filters:
            raise SettingError("in_filter and not_in_filter are for a monitor's where", "where")
        if self.time:
            self.check_path(self.time.field, "time")
            if self.is_repeated(self.time.field):
                raise SettingError(
                    "a record has one time: replace [*] with an index, or set `each`", "time"
                )
        return self

    def check_path(self, path: str, *key: str | int) -> None:
        """Raise a SettingError at ``key`` if no record of this stream can have the path."""
        parts = special(path)
        if parts and parts[0] in DEBEZIUM_FIELDS and self.envelope != "debezium":
            raise SettingError(f"{parts[0]} needs `envelope: debezium` on its stream", *key)
        if parts and parts[0] == "$root" and not self.each:
            raise SettingError(f"$root is for streams with `each`: write {parts[1]}", *key)
        if parts and self.each and (lists := lists_of(parts[1] or path)):
            if parts[0] != "$root" or lists != lists_of(self.each)[: len(lists)]:
                message = f"{path} has a [*] that is not on the way to {self.each}"
                raise SettingError(f"{message}: use an index, or select by [key=value]", *key)
        elif not parts and not self.each and path not in self.fields:
            self._check_known(path, *key)

    def _check_known(self, path: str, *key: str | int) -> None:
        known = self.known_fields()
        # What follows a field's name goes on into JSON that the field may hold.
        names = {flat_name(path), *(name for name, _ in name_splits(path))}
        if known is None or names & {*known} or format_of(self).may_have(path, known):
            return
        hint = did_you_mean(path, [*known, *self.fields])
        raise SettingError(f"the stream's format has no field {path}: {hint}", *key)

    @property
    def own_paths(self) -> list[str]:
        """The fields that the stream reads whatever its monitors do."""
        return [*self.where.fields, *([self.time.field] if self.time else [])]

    def lineage(self, paths: Iterable[str]) -> tuple[list[str], list[str]]:
        """The record's fields behind some paths, and the derived fields on the way to them."""
        stored: set[str] = set()
        derived: set[str] = set()
        waiting = [*paths]
        while waiting:
            if (path := waiting.pop()) not in self.fields:
                stored.add(path)
            elif path not in derived:
                derived.add(path)
                waiting += (sources := self.fields[path].sources)
                stored |= {path} & {*sources}
        return sorted(stored), sorted(derived)

    def lists(self, path: str) -> tuple[Steps, ...]:
        """The lists, from the outermost, for each of whose elements a path has a value."""
        in_event = (each for each in self.lineage([path])[0] if not each.startswith("$root"))
        return max(map(lists_of, in_event), key=len, default=())

    def _sources_lists(self, name: str) -> list[tuple[Steps, ...]]:
        return [self.lists(source) for source in self.fields[name].sources if source != name]

    def is_repeated(self, path: str) -> bool:
        """Whether a path, derived or not, has any number of values in a record."""
        return bool(self.lists(path))

    def identity(self, paths: Iterable[str], defaults: bool = False) -> dict[str, Any]:
        """The settings that decide those paths' values and the records' times, as plain data.

        Fingerprints are made of this: in format 1 without the ``defaults``, and since then with
        them. So that old state is still recognised, a new key must be null or empty until set.
        """
        identity = self.format_identity(defaults) | self.model_dump(
            mode="json", include={"envelope", "time"}, exclude_defaults=not defaults
        )
        later = {"each": self.each, "where": self.where.identity()}
        identity |= {key: value for key, value in later.items() if value}
        for name in self.lineage([*paths, *self.own_paths])[1]:
            identity.setdefault("fields", {})[name] = self.fields[name].identity(defaults)
        return identity
