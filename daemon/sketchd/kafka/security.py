"""TLS and SASL settings, as the keyword arguments of an aiokafka client."""

import base64
import logging
import ssl
import time
from pathlib import Path
from typing import Any

import aiohttp
from aiokafka.abc import AbstractTokenProvider
from pydantic import SecretStr

from sketchd.kafka.diagnosis import KafkaUnavailable
from sketchd.kafka.settings import KafkaSettings, SaslSettings, TlsSettings
from sketchd.textfile import TextError, read_secret, read_small

_LARGEST_PEM = 16 << 20
_TOKEN_TIMEOUT = aiohttp.ClientTimeout(total=4)


def client_options(settings: KafkaSettings) -> dict[str, Any]:
    """Reads the certificates and secrets afresh; raises KafkaUnavailable if it cannot."""
    # This logger prints every request at DEBUG, passwords and tokens among them.
    logging.getLogger("aiokafka.conn").setLevel(logging.CRITICAL)
    protocol = "SSL" if settings.tls else "PLAINTEXT"
    options: dict[str, Any] = {"client_id": "sketchd", "security_protocol": protocol}
    if settings.tls:
        options["ssl_context"] = ssl_context(settings.tls)
    if sasl := settings.sasl:
        options |= {"security_protocol": f"SASL_{protocol}", "sasl_mechanism": sasl.mechanism}
        if sasl.mechanism == "OAUTHBEARER":
            options["sasl_oauth_token_provider"] = _Tokens(sasl)
        else:
            options["sasl_plain_username"] = sasl.username
            options["sasl_plain_password"] = secret_of(sasl.password, sasl.password_file)
    return options


def secret_of(value: SecretStr | None, file: Path | None) -> str:
    if file is None:
        return value.get_secret_value() if value else ""
    try:
        return read_secret(file)
    except TextError as error:
        raise KafkaUnavailable(str(error)) from None


def ssl_context(tls: TlsSettings) -> ssl.SSLContext:
    """Raises KafkaUnavailable, naming the file, if one cannot be used."""
    # OpenSSL does not say which file it could not read.
    for file in filter(None, (tls.ca_file, tls.cert_file, tls.key_file)):
        try:
            read_small(file, _LARGEST_PEM)
        except TextError as error:
            raise KafkaUnavailable(str(error)) from None
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
    except OSError:
        raise KafkaUnavailable(f"{tls.ca_file} holds no certificate in PEM form") from None
    context.check_hostname = tls.verify_hostname
    if tls.cert_file:
        # With no password at all, OpenSSL would ask for one on the terminal.
        password = secret_of(tls.key_password, tls.key_password_file)
        try:
            context.load_cert_chain(tls.cert_file, tls.key_file, password)
        except (OSError, ValueError) as error:
            mismatch = isinstance(error, ssl.SSLError) and "MISMATCH" in (error.reason or "")
            cause = (
                "the key belongs to another certificate"
                if mismatch
                else "key_password is wrong or missing, or a file is not in PEM form"
            )
            raise KafkaUnavailable(f"cannot load {tls.cert_file} and its key: {cause}") from None
    return context


class _Tokens(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, sasl: SaslSettings) -> None:
        self._sasl = sasl
        self._token = ""
        self._renew_at = 0.0

    def extensions(self) -> dict[str, str]:
        return self._sasl.extensions

    async def token(self) -> str:
        if self._sasl.token_url is None:
            return secret_of(None, self._sasl.token_file)
        if time.monotonic() >= self._renew_at:
            self._token, lifetime = await self._request(self._sasl.token_url)
            self._renew_at = time.monotonic() + lifetime / 2
        return self._token

    async def _request(self, url: str) -> tuple[str, float]:
        sasl = self._sasl
        form = {"grant_type": "client_credentials"} | ({"scope": sasl.scope} if sasl.scope else {})
        secret = secret_of(sasl.client_secret, sasl.client_secret_file)
        login = base64.b64encode(f"{sasl.client_id}:{secret}".encode()).decode()
        headers = {"Authorization": f"Basic {login}"}
        try:
            async with (
                aiohttp.ClientSession(timeout=_TOKEN_TIMEOUT) as session,
                session.post(url, data=form, headers=headers, allow_redirects=False) as response,
            ):
                if response.status == 200:
                    granted = await response.json(content_type=None)
                    return str(granted["access_token"]), float(granted.get("expires_in", 0))
                problem = f"answered HTTP {response.status}"
                if response.status in (400, 401, 403):
                    problem += ": check client_id, client_secret and scope"
        except (aiohttp.ClientError, TimeoutError) as error:
            problem = f"cannot be reached ({type(error).__name__})"
        except (ValueError, KeyError, TypeError):
            problem = "answered with no access_token"
        raise KafkaUnavailable(f"kafka.sasl.token_url {problem}")
