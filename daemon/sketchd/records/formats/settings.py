"""The keys of a stream that say how its records are encoded."""

import re
from collections import Counter
from collections.abc import Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from sketchd.records.formats._lines import MOST_FIELDS
from sketchd.records.formats.catalogue import BY_NAME, FORMATS, format_of
from sketchd.records.formats.regex import named_groups
from sketchd.records.formats.registry_settings import RegistryOption
from sketchd.records.formats.text import AccessLog
from sketchd.records.patterns import Pattern
from sketchd.settings import SettingError, Settings

NEEDS_PROTOBUF = "Protobuf needs an extra: pip install 'sketchd[protobuf]'"


def has_protobuf() -> bool:
    return all(find_spec(name) for name in ("google", "google.protobuf"))


def _check_groups(pattern: str) -> str:
    if not named_groups(pattern):
        raise ValueError(r"the pattern names no field: use named groups, as in (?P<user>\w+)")
    if "C" in re.findall(r"\\(.)", pattern):
        raise ValueError(r"\C can match half a character: use . in its place")
    return pattern


def _check_delimiter(written: str) -> str:
    delimiter = "\t" if written in ("tab", r"\t") else written
    if not re.fullmatch(r'[^"\r\n\x80-\U0010ffff]', delimiter):
        raise ValueError("must be one ASCII character, as in ';', or the word tab")
    return delimiter


class RegexSettings(Settings):
    """Lines of text, read by a pattern."""

    regex: Annotated[Pattern, AfterValidator(_check_groups)]
    """An RE2 pattern whose named groups are the fields. A line with no match is rejected."""


class CsvSettings(Settings):
    """The layout of a row. A Kafka record has no header, so the columns are named here."""

    columns: Annotated[tuple[str, ...], Field(min_length=1, max_length=MOST_FIELDS)]
    """The name of each column, in order."""
    delimiter: Annotated[str, AfterValidator(_check_delimiter)] = ","
    """The character between fields, or `tab`."""
    quotes: bool | None = None
    """Whether a field may be in double quotes. The default is true, unless tabs delimit."""

    @model_validator(mode="after")
    def _distinct_columns(self) -> Self:
        name, count = Counter(self.columns).most_common(1)[0]
        if count > 1:
            raise SettingError(f"names {name} twice: give each column its own name", "columns")
        return self

    def has_quotes(self) -> bool:
        return self.delimiter != "\t" if self.quotes is None else self.quotes


class AccessLogSettings(Settings):
    """What an access log has after its usual fields. Those written as `key=value` need no entry."""

    extra: Annotated[tuple[str, ...], Field(min_length=1, max_length=100)]
    """The names of the fields that follow the user agent, in order."""

    @model_validator(mode="after")
    def _new_names(self) -> Self:
        name, count = Counter([*AccessLog.FIELDS, *self.extra]).most_common(1)[0]
        if count > 1:
            raise SettingError(f"there is a field {name} already: choose another name", "extra")
        return self


if TYPE_CHECKING:
    FormatName = str
else:
    FormatName = Literal[*BY_NAME]


class FormatSettings(Settings):
    format: Annotated[
        Annotated[FormatName, Tag("a name")] | Annotated[RegexSettings, Tag("a pattern")],
        Discriminator(lambda got: "a pattern" if isinstance(got, dict | Settings) else "a name"),
    ] = "json"
    """How each record's value is encoded: a format's name, or `{regex: PATTERN}`."""
    csv: CsvSettings | None = None
    """The columns, for `format: csv`."""
    combined_log: AccessLogSettings | None = None
    """Further fields, for `format: combined_log`."""
    schema_registry: RegistryOption = None
    """The registry of Avro, Protobuf or JSON Schema records: its address, or a mapping."""
    max_depth: int = Field(100, ge=1, le=400)
    """A record nested more deeply than this is rejected."""

    @model_validator(mode="after")
    def _fits_format(self) -> Self:
        kind = format_of(self)
        kind.check(self)
        for name in BY_NAME.keys() - {self.format}:  # a format's own keys are under its name
            if name in type(self).model_fields and getattr(self, name) is not None:
                raise SettingError(f"is only for format: {name}", name)
        if self.schema_registry is not None and not kind.TAKES_REGISTRY:
            names = ", ".join(each.NAME for each in FORMATS if each.TAKES_REGISTRY)
            raise SettingError(f"is only for the formats {names}", "schema_registry")
        return self

    def known_fields(self) -> Sequence[str] | None:
        """Every field that a record can have, if the settings alone decide that."""
        return format_of(self).fields(self)

    def format_identity(self, defaults: bool = False) -> dict[str, Any]:
        """What decides the fields' values, as plain data with no secrets."""
        keys = {"format", "csv", *(["combined_log"] if self.combined_log else [])}
        return self.model_dump(mode="json", include=keys, exclude_defaults=not defaults)
