"""The keys under a stream's `schema_registry`."""

import re
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from sketchd.kafka.settings import TlsSettings
from sketchd.settings import ConfigPath, SettingError, Settings, as_list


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
    reject_unknown_schemas: bool = False
    """Take the registry's word that a schema does not exist: never pause or turn unready for it."""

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
