"""The keys of a stream that say how its records are encoded."""

import re
from collections import Counter
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    SecretStr,
    Tag,
    model_validator,
)

from sketchd.kafka.settings import TlsSettings
from sketchd.records.formats._lines import MOST_FIELDS
from sketchd.records.formats.text import FIXED_FIELDS, named_groups
from sketchd.records.patterns import Pattern
from sketchd.settings import ConfigPath, SettingError, Settings, as_list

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


def _check_url(url: str) -> str:
    # The address is not quoted back, because it may hold a password.
    if "@" in url:
        raise ValueError("move the credentials out of the address, to username and password")
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url.rstrip("/")
    except ValueError:
        pass
    raise ValueError("write the address as in https://registry.example:8081")


def _split_urls(value: Any) -> Any:
    return re.findall(r"[^,\s]+", value) if isinstance(value, str) else as_list(value)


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


class RegistrySettings(Settings):
    """A Schema Registry. Its files are read again after any failure."""

    url: Annotated[
        tuple[Annotated[str, AfterValidator(_check_url)], ...],
        Field(min_length=1),
        BeforeValidator(_split_urls, json_schema_input_type=str | list[str]),
    ]
    """The registry's address, or several to try in turn."""
    username: str | None = None
    """User name or API key, for basic authentication."""
    password: SecretStr | None = None
    """Password or API secret. Write `${NAME}` to take it from the environment."""
    password_file: ConfigPath | None = None
    """File that holds the password."""
    token: SecretStr | None = None
    """Bearer token, in place of a user name. Write `${NAME}` to take it from the environment."""
    token_file: ConfigPath | None = None
    """File that holds the bearer token."""
    tls: TlsSettings | None = None
    """Certificates, for an https address."""

    @model_validator(mode="after")
    def _one_login(self) -> Self:
        secrets = ("password", "password_file", "token", "token_file")
        given = [key for key in secrets if getattr(self, key) is not None]
        if len(given) > 1:
            raise SettingError(f"give {given[0]} or {given[1]}, not both", given[1])
        if (self.username is not None) != any("password" in key for key in given):
            raise SettingError("give username together with password or password_file")
        if self.tls and not all(url.startswith("https:") for url in self.url):
            raise SettingError("needs an address that starts with https://", "tls")
        return self


RegistryOption = Annotated[
    RegistrySettings | None,
    BeforeValidator(
        lambda written: {"url": written} if isinstance(written, str | list) else written,
        json_schema_input_type=str | RegistrySettings | None,
    ),
]
FormatName = Literal["json", "avro", "protobuf", "logfmt", "csv", "combined_log", "text"]


class FormatSettings(Settings):
    format: Annotated[
        Annotated[FormatName, Tag("a name")] | Annotated[RegexSettings, Tag("a pattern")],
        Discriminator(lambda got: "a pattern" if isinstance(got, dict | Settings) else "a name"),
    ] = "json"
    """How each record's value is encoded: a format's name, or `{regex: PATTERN}`."""
    csv: CsvSettings | None = None
    """The columns, for `format: csv`."""
    schema_registry: RegistryOption = None
    """The registry of Avro, Protobuf or JSON Schema records: its address, or a mapping."""
    max_depth: int = Field(100, ge=1, le=400)
    """A record nested more deeply than this is rejected."""

    @model_validator(mode="after")
    def _fits_format(self) -> Self:
        if self.format == "csv" and self.csv is None:
            raise SettingError("name the columns, by adding csv: {columns: [a, b]}", "format")
        if self.format != "csv" and self.csv is not None:
            raise SettingError("is only for format: csv", "csv")
        if self.format in ("avro", "protobuf") and self.schema_registry is None:
            raise SettingError(f"{self.format} needs schema_registry: add its address", "format")
        if self.format not in ("json", "avro", "protobuf") and self.schema_registry is not None:
            raise SettingError("is only for the formats avro, protobuf and json", "schema_registry")
        if self.format == "protobuf" and not has_protobuf():
            raise SettingError(NEEDS_PROTOBUF, "format")
        return self

    def known_fields(self) -> Sequence[str] | None:
        """Every field that a record can have, if the settings alone decide that."""
        if isinstance(self.format, RegexSettings):
            return list(named_groups(self.format.regex))
        return self.csv.columns if self.csv else FIXED_FIELDS.get(self.format)

    def format_identity(self, defaults: bool = False) -> dict[str, Any]:
        """What decides the fields' values, as plain data with no secrets."""
        return self.model_dump(
            mode="json", include={"format", "csv"}, exclude_defaults=not defaults
        )
