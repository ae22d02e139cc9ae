"""The ``kafka`` section of the YAML."""

import os
import re
from importlib.util import find_spec
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    model_validator,
)

from sketchd.settings import ConfigPath, SettingError, Settings

_DEFAULT_PORT = 9092
_ADDRESS = re.compile(r"(\[[0-9A-Za-z:.%]+\]|[\w.-]+)(?::([0-9]{1,5}))?")
_PASSWORD_KEYS = ("username", "password", "password_file")
_OIDC_KEYS = (
    "token_url",
    "client_id",
    "client_secret",
    "client_secret_file",
    "scope",
    "token_ca_file",
)
_MSK_HOST = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com(?:\.cn)?:")


def _split_addresses(value: Any) -> Any:
    return re.findall(r"[^,\s]+", value) if isinstance(value, str) else value


def _check_address(address: str) -> str:
    # The address is not quoted back, because a URL may hold a password.
    if "://" in address:
        raise ValueError("write a broker as host:port, with no scheme; tls and sasl choose that")
    match = _ADDRESS.fullmatch(address.strip())
    if not match or not 0 < int(match[2] or _DEFAULT_PORT) < 65536:
        raise ValueError("write a broker as host:port, as in kafka-1:9092 or [::1]:9092")
    return f"{match[1]}:{match[2] or _DEFAULT_PORT}"


def _refuse_both(section: Settings, first: str, second: str) -> None:
    if getattr(section, first) is not None and getattr(section, second) is not None:
        raise SettingError(f"give {first} or {second}, not both", second)


def _need_one(section: Settings, needed_by: str, *keys: str) -> None:
    if all(getattr(section, key) is None for key in keys):
        raise SettingError(f"{needed_by} needs {' or '.join(keys)}")


class TlsSettings(Settings):
    """How to encrypt the connections. The files are read again after any failure to connect."""

    ca_file: ConfigPath | None = None
    """PEM certificates of the authorities to trust. By default, the system's."""
    cert_file: ConfigPath | None = None
    """PEM certificate that sketchd presents, for mutual TLS."""
    key_file: ConfigPath | None = None
    """PEM private key of `cert_file`, unless that file holds it too."""
    key_password: SecretStr | None = None
    """Password of an encrypted key. Write `${NAME}` to take it from the environment."""
    key_password_file: ConfigPath | None = None
    """File that holds the password of an encrypted key."""
    verify_hostname: bool = True
    """Whether a broker's certificate must name the host that sketchd connected to."""

    @model_validator(mode="after")
    def _check_key(self) -> Self:
        _refuse_both(self, "key_password", "key_password_file")
        for key in ("key_file", "key_password", "key_password_file"):
            if getattr(self, key) is not None:
                _need_one(self, key, "cert_file")
        return self


class SaslSettings(Settings):
    """How to log in. The files are read again after any failure to connect."""

    mechanism: Annotated[
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"],
        BeforeValidator(lambda name: name.upper() if isinstance(name, str) else name),
    ]
    """The SASL mechanism that the brokers' listener expects."""
    username: str | None = None
    """User name, for PLAIN and SCRAM."""
    password: SecretStr | None = None
    """Password, for PLAIN and SCRAM. Write `${NAME}` to take it from the environment."""
    password_file: ConfigPath | None = None
    """File that holds the password."""
    token_file: ConfigPath | None = None
    """File that holds the OAUTHBEARER token. It is read for every new connection."""
    token_url: Annotated[str, Field(pattern=r"^https?://")] | None = None
    """OIDC token endpoint, from which to get OAUTHBEARER tokens with client credentials."""
    token_ca_file: ConfigPath | None = None
    """PEM certificates of the authorities to trust for `token_url`. By default, the system's."""
    client_id: str | None = None
    """Client id, for `token_url`."""
    client_secret: SecretStr | None = None
    """Client secret, for `token_url`. Write `${NAME}` to take it from the environment."""
    client_secret_file: ConfigPath | None = None
    """File that holds the client secret."""
    scope: str | None = None
    """Scope to ask `token_url` for."""
    extensions: dict[str, str] = Field(default_factory=dict)
    """SASL extensions sent with an OAUTHBEARER token, such as `logicalCluster`."""
    region: Annotated[str, Field(pattern=r"^[a-z0-9-]+$")] | None = None
    """The cluster's region, for AWS_MSK_IAM. By default, from the brokers' names or AWS_REGION."""

    @model_validator(mode="after")
    def _check_mechanism(self) -> Self:
        if self.mechanism == "AWS_MSK_IAM":
            self._refuse(self.mechanism, *_PASSWORD_KEYS, *_OIDC_KEYS, "token_file", "extensions")
            if find_spec("aws_msk_iam_sasl_signer") is None:
                raise SettingError("needs an extra: pip install 'sketchd[msk]'", "mechanism")
            return self
        self._refuse(self.mechanism, "region")
        if self.mechanism != "OAUTHBEARER":
            self._refuse(self.mechanism, *_OIDC_KEYS, "token_file", "extensions")
            _need_one(self, self.mechanism, "username")
            _need_one(self, self.mechanism, "password", "password_file")
            _refuse_both(self, "password", "password_file")
            return self
        self._refuse(self.mechanism, *_PASSWORD_KEYS)
        _need_one(self, self.mechanism, "token_file", "token_url")
        if self.token_file is not None:
            self._refuse("token_file", *_OIDC_KEYS)
        else:
            _need_one(self, "token_url", "client_id")
            _need_one(self, "token_url", "client_secret", "client_secret_file")
            _refuse_both(self, "client_secret", "client_secret_file")
            if not str(self.token_url).startswith("https://"):
                self._refuse("an http:// token_url", "token_ca_file")
        return self

    def _refuse(self, choice: str, *keys: str) -> None:
        for key in keys:
            if getattr(self, key):
                raise SettingError(f"{key} has no meaning with {choice}: remove it", key)


def _switch(value: Any) -> Any:
    return {} if value is True else None if value is False else value


class KafkaSettings(Settings):
    """The cluster to read."""

    bootstrap_servers: Annotated[
        tuple[Annotated[str, AfterValidator(_check_address)], ...],
        Field(min_length=1),
        BeforeValidator(_split_addresses, json_schema_input_type=str | list[str]),
    ] = (f"localhost:{_DEFAULT_PORT}",)
    """Brokers to ask first, each as host:port: a list, or one string with commas."""
    group_id: Annotated[str, Field(min_length=1, max_length=249)] = "sketchd"
    """Consumer group under which offsets are committed for lag tools, and which replicas join."""
    start_from: Literal["window", "earliest", "latest"] = "window"
    """Where a monitor with no checkpoint starts: `window` goes back as far as its longest one."""
    rack: Annotated[str, Field(min_length=1, max_length=255)] | None = None
    """Where sketchd runs, as in the brokers' `broker.rack`, to fetch from the nearest replica."""
    tls: Annotated[
        TlsSettings | None,
        BeforeValidator(_switch, json_schema_input_type=TlsSettings | bool | None),
    ] = None
    """Encrypts the connections: `true` to trust the system's authorities, or a mapping."""
    sasl: SaslSettings | None = None
    """Logs in to the brokers."""

    @property
    def aws_region(self) -> str | None:
        named = (found[1] for each in self.bootstrap_servers if (found := _MSK_HOST.search(each)))
        inherited = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
        return (self.sasl and self.sasl.region) or next(named, inherited)

    @model_validator(mode="after")
    def _check_aws(self) -> Self:
        if self.sasl and self.sasl.mechanism == "AWS_MSK_IAM":
            if self.tls is None:
                raise SettingError("AWS_MSK_IAM needs `tls: true`", "sasl")
            if not self.aws_region:
                raise SettingError("AWS_MSK_IAM needs a region, such as eu-west-1", "sasl")
        return self
