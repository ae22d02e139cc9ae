"""The ``http`` section of the YAML."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, SecretStr, model_validator

from sketchd.settings import ConfigPath, SettingError, Settings, as_list

_ADDRESS = re.compile(r"(?:\[([0-9A-Za-z:.%]+)\]|([A-Za-z0-9_.-]*)):([0-9]{1,5})")


def split_address(address: str) -> tuple[str | None, int]:
    """The host, which is None for every interface, and the port."""
    match = _ADDRESS.fullmatch(address)
    if not match or int(match[3]) > 65535:
        raise ValueError("write it as host:port, as in 127.0.0.1:9753, 0.0.0.0:9753 or [::1]:9753")
    return match[1] or match[2] or None, int(match[3])


def check_token(token: str) -> None:
    if not re.fullmatch(r"[!-~]{1,4096}", token):
        raise ValueError("a token is 1 to 4096 visible ASCII characters, with no spaces")


def _check_address(address: str) -> str:
    split_address(address)
    return address


def _check_host(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_.-]+", name):
        raise ValueError("write a host's name alone, as in metrics.example, with no scheme or port")
    return name


def _check_secret(token: SecretStr) -> SecretStr:
    check_token(token.get_secret_value())
    return token


class HttpTlsSettings(Settings):
    """The server's certificate. Renewed files are used from the next connection on."""

    cert_file: ConfigPath
    """PEM certificate, followed by any intermediate ones."""
    key_file: ConfigPath | None = None
    """Unencrypted PEM private key, unless `cert_file` holds it too."""


class HttpSettings(Settings):
    """The HTTP server."""

    listen: Annotated[str, AfterValidator(_check_address)] = "127.0.0.1:9753"
    """The address to listen on, as host:port. With no host, every interface.

    If it is left out, `SKETCHD_LISTEN` replaces the default.
    """
    allowed_hosts: Annotated[
        tuple[Annotated[str, AfterValidator(_check_host)], ...],
        BeforeValidator(as_list, json_schema_input_type=str | list[str]),
    ] = ()
    """Further names that a plain server on loopback answers to, such as a proxy's."""
    tls: HttpTlsSettings | None = None
    """Serves HTTPS in place of HTTP."""
    token: Annotated[SecretStr, AfterValidator(_check_secret)] | None = None
    """Bearer token for the metrics and the API. Write `${NAME}` to take it from the environment."""
    token_file: ConfigPath | None = None
    """File that holds the bearer token. It is read for each request, so it can be rotated."""

    @model_validator(mode="after")
    def _check_token(self) -> Self:
        if self.token is not None and self.token_file is not None:
            raise SettingError("give token or token_file, not both", "token_file")
        # A variable that is set but empty must not open the server to all.
        for key in ("token", "token_file"):
            if key in self.model_fields_set and getattr(self, key) is None:
                raise SettingError("it is empty: give a value, or remove the key", key)
        return self
