"""Whom the server answers. The certificate and token follow their files as those are renewed."""

import hmac
import ipaddress
import re
import socket
import ssl
from contextlib import suppress

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware

from sketchd.errors import UsageError
from sketchd.serve.settings import HttpSettings, HttpTlsSettings, check_token, split_address
from sketchd.textfile import TextError, read_secret, read_small

_LARGEST_PEM = 1 << 20
_FOREIGN_HOST = "sketchd does not answer to this host name: add it to http.allowed_hosts\n"


def host_guard(settings: HttpSettings) -> Middleware:
    """Keeps web pages from reading a server on loopback by pointing their own name at it.

    That trick, DNS rebinding, needs a name, and gets past neither a token nor a certificate.
    """
    listening = _normal(split_address(settings.listen)[0] or "")
    ours = {*map(_normal, ("localhost", socket.gethostname(), *settings.allowed_hosts))}
    address = _address(listening)
    is_local = address.is_loopback if address else listening == "localhost"
    is_guarded = is_local and not (settings.tls or settings.token or settings.token_file)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        name = _normal(re.sub(r":[0-9]*$", "", request.headers.get(hdrs.HOST) or "localhost"))
        if is_guarded and not (name in ours or name.endswith(".localhost") or _address(name)):
            raise web.HTTPForbidden(text=_FOREIGN_HOST)
        return await handler(request)

    return guard


def _normal(host: str) -> str:
    return host.lower().removesuffix(".")


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return None


class Token:
    def __init__(self, settings: HttpSettings) -> None:
        """Raises UsageError if the file is unusable."""
        self._file = settings.token_file
        self._token = settings.token.get_secret_value() if settings.token else None
        self._read()

    def admits(self, authorization: str) -> bool:
        # While a file is being replaced, the last good token stands.
        with suppress(UsageError):
            self._read()
        if self._token is None:
            return True
        scheme, _, offered = authorization.partition(" ")
        same = hmac.compare_digest(offered.strip().encode(errors="replace"), self._token.encode())
        return same and offered.isascii() and scheme.lower() == "bearer"

    def _read(self) -> None:
        if self._file is not None:
            token = read_secret(self._file)
            try:
                check_token(token)
            except ValueError as error:
                raise TextError(self._file, str(error)) from None
            self._token = token


class Certificate:
    def __init__(self, settings: HttpTlsSettings) -> None:
        """Raises UsageError if a file is unusable."""
        self._settings = settings
        self._contents: list[bytes] = []
        self._load()
        self.context = self._current
        self.context.sni_callback = self._present_newest

    def _present_newest(self, connection: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
        # A certificate and its key are not renewed in the same instant.
        with suppress(UsageError):
            self._load()
        connection.context = self._current

    def _load(self) -> None:
        certificate, key = self._settings.cert_file, self._settings.key_file
        contents = [read_small(file, _LARGEST_PEM) for file in (certificate, key) if file]
        if contents == self._contents:
            return
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            # With no password at all, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(certificate, key, password="")
        except OSError:
            raise UsageError(
                f"cannot load {certificate} and its key: http.tls needs a PEM certificate "
                "and the unencrypted PEM key that belongs to it"
            ) from None
        self._current, self._contents = context, contents
