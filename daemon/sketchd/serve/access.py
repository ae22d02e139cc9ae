"""The server's certificate and token, which follow their files as those are renewed."""

import hmac
import ssl
from contextlib import suppress

from sketchd.errors import UsageError
from sketchd.serve.settings import HttpSettings, HttpTlsSettings, check_token
from sketchd.textfile import TextError, read_secret, read_small

_LARGEST_PEM = 1 << 20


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
