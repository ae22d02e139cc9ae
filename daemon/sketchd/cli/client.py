"""Asking a running daemon's API."""

import http.client
import json
import os
import ssl
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from sketchd.errors import SketchdError, UsageError
from sketchd.serve.settings import check_token

_PATIENCE_SECONDS = 300


def fetch_answer(
    url: str, monitor: str, parameters: dict[str, str], token_file: Path | None, ca: Path | None
) -> dict[str, Any]:
    """No redirect or proxy is followed, so the token goes to this address alone."""
    path = f"/api/v1/monitors/{quote(monitor, safe='', errors='replace')}"
    path += f"?{urlencode(parameters, errors='replace')}" if parameters else ""
    status, body = _get(url, path, _authorization(token_file), ca)
    if status == 401:
        raise UsageError(f"{url} wants its token: set SKETCHD_TOKEN, or give --token-file")
    try:
        answer: dict[str, Any] = json.loads(body)
        if status in (400, 404):
            raise UsageError("--" * ("parameter" in answer) + answer["error"])
        if "from" in parameters and "coverage" not in answer and "series" in answer:
            raise SketchdError(f"the sketchd at {url} is too old to answer about the past")
        answer["series"]
    except (ValueError, KeyError, TypeError):
        said = body[:200].decode(errors="replace").strip()
        raise SketchdError(f"{url} did not answer as sketchd does: {status} {said}") from None
    return answer


def _get(url: str, path: str, headers: dict[str, str], ca: Path | None) -> tuple[int, bytes]:
    try:
        address = urlsplit(url if "//" in url else f"http://{url}")
        if address.scheme not in ("http", "https") or not address.hostname:
            raise ValueError
        place = address.hostname, address.port or {"http": 80, "https": 443}[address.scheme]
        connection = (
            http.client.HTTPSConnection(*place, timeout=_PATIENCE_SECONDS, context=_trust(ca))
            if address.scheme == "https"
            else http.client.HTTPConnection(*place, timeout=_PATIENCE_SECONDS)
        )
    except (ValueError, http.client.InvalidURL):
        raise UsageError(f"--url: write {url!r} as in http://127.0.0.1:9753") from None
    try:
        with closing(connection):
            connection.request("GET", quote(address.path.rstrip("/"), "/%") + path, headers=headers)
            response = connection.getresponse()
            return response.status, response.read()
    except ssl.SSLCertVerificationError as error:
        raise SketchdError(f"cannot trust {url}: {error.verify_message}. Give --ca-file.") from None
    except (OSError, UnicodeError, http.client.HTTPException) as error:
        cause = getattr(error, "strerror", None) or error
        raise SketchdError(f"cannot ask {url}: {cause}. Give sketchd's address in --url.") from None


def _trust(ca: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise UsageError(f"--ca-file: cannot use {ca}: {error.strerror}") from None


def _authorization(token_file: Path | None) -> dict[str, str]:
    try:
        token = token_file.read_text("utf-8-sig") if token_file else os.getenv("SKETCHD_TOKEN", "")
        if token := token.strip():
            check_token(token)
    except OSError as error:
        raise UsageError(f"--token-file: cannot read {token_file}: {error.strerror}") from None
    except ValueError:
        source = token_file or "SKETCHD_TOKEN"
        raise UsageError(f"{source} is not a token, which is visible ASCII") from None
    return {"Authorization": f"Bearer {token}"} if token else {}
