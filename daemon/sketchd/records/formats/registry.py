"""A Schema Registry client. It tells "no such schema" from an outage, which it waits out."""

from __future__ import annotations

import asyncio
import base64
import ssl
import uuid
from http import HTTPStatus
from typing import TypeVar
from urllib.parse import quote

import aiohttp
import msgspec
import structlog

from sketchd.errors import SketchdError
from sketchd.kafka.security import secret_of, ssl_context
from sketchd.records.formats.registry_settings import RegistrySettings
from sketchd.records.formats.schemas import Schema

log = structlog.get_logger()

Shape = TypeVar("Shape")

_TIMEOUT = aiohttp.ClientTimeout(total=15, sock_connect=5)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0
_LARGEST_ANSWER = 16 << 20
_MOST_REFERENCES = 1000
_NO_SUCH_THING = (40401, 40402, 40403)  # subject, version, schema
_REFUSED_REQUEST = (HTTPStatus.BAD_REQUEST, HTTPStatus.NOT_FOUND, HTTPStatus.UNPROCESSABLE_ENTITY)


class UnknownSchema(Exception):
    """The registry works, and does not have the schema."""


class _Outage(Exception):
    """The registry gave no usable answer. The message names the likely cause, and no secret."""


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Answer(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class _Refusal(msgspec.Struct):
    error_code: int


def describe(frame: bytes) -> str:
    """A schema's id or GUID, from its bytes in a record."""
    return str(uuid.UUID(bytes=frame[1:]) if frame[0] else int.from_bytes(frame[1:]))


class Registry:
    def __init__(self, settings: RegistrySettings) -> None:
        self.problem: str | None = None
        self._settings = settings
        self._session: aiohttp.ClientSession | None = None
        self._tls: ssl.SSLContext | None = None
        self._turn = 0

    async def schema(self, frame: bytes) -> Schema:
        """The schema with its references, however long that takes. Raises UnknownSchema."""
        if not frame[0] and not 0 < int.from_bytes(frame[1:]) < 2**31:
            raise UnknownSchema
        answer = await self._fetch(f"schemas/{'guids' if frame[0] else 'ids'}/{describe(frame)}")
        kind = answer.schema_type or "AVRO"
        references: dict[str, str] = {}
        if kind != "JSON":  # whose records describe themselves
            await self._resolve(answer, references, set())
        return Schema(kind, answer.schema, references)

    async def close(self) -> None:
        if self._session is not None:
            await self._session.close()
            self._session = None

    async def _resolve(self, answer: _Answer, texts: dict[str, str], seen: set[str]) -> None:
        for reference in answer.references or ():
            if reference.name not in seen and len(seen) < _MOST_REFERENCES:
                seen.add(reference.name)
                subject = quote(reference.subject, safe="")
                inner = await self._fetch(f"subjects/{subject}/versions/{reference.version}")
                await self._resolve(inner, texts, seen)
                texts[reference.name] = inner.schema

    async def _fetch(self, path: str) -> _Answer:
        pause = _FIRST_PAUSE
        while True:
            turn = self._turn
            url = self._settings.url[turn % len(self._settings.url)]
            try:
                answer = await self._ask(url, path)
            except _Outage as outage:
                if self.problem is None:
                    log.warning("waiting for the schema registry", url=url, cause=str(outage))
                self.problem = f"the schema registry at {url} {outage}"
                self._turn, self._tls = turn + 1, None
                await asyncio.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)
                continue
            if self.problem is not None:
                log.info("the schema registry is back", url=url)
                self.problem = None
            if answer is None:
                raise UnknownSchema
            return answer

    async def _ask(self, url: str, path: str) -> _Answer | None:
        # A soft-deleted version still describes the records that were written with it.
        status, body = await self._get(f"{url}/{path}?deleted=true")
        if status == HTTPStatus.OK and (answer := _parsed(body, _Answer)):
            if answer.schema_type != "PROTOBUF" or _is_base64(answer.schema):
                return answer
            status, body = await self._get(f"{url}/{path}?deleted=true&format=serialized")
            if status == HTTPStatus.OK and (answer := _parsed(body, _Answer)):
                if not _is_base64(answer.schema):
                    raise _Outage("cannot give Protobuf schemas as format=serialized: upgrade it")
                return answer
        if status in _REFUSED_REQUEST:
            if (refusal := _parsed(body, _Refusal)) and refusal.error_code in _NO_SUCH_THING:
                return None
            # A wrong address must not drop records, and a junk id must not stop the stream.
            status, body = await self._get(f"{url}/schemas/types")
            if status == HTTPStatus.OK and _parsed(body, list[str]) is not None:
                return None
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise _Outage(f"refuses the login (HTTP {status}): check the credentials and rights")
        if status >= HTTPStatus.INTERNAL_SERVER_ERROR or status == HTTPStatus.TOO_MANY_REQUESTS:
            raise _Outage(f"is unavailable (HTTP {status})")
        raise _Outage(f"does not answer as a registry does (HTTP {status}): check the address")

    async def _get(self, url: str) -> tuple[int, bytes]:
        self._session = self._session or aiohttp.ClientSession(timeout=_TIMEOUT)
        try:
            if self._settings.tls and self._tls is None:
                self._tls = ssl_context(self._settings.tls)
            async with self._session.get(
                url, headers=self._login(), ssl=self._tls or True, allow_redirects=False
            ) as response:
                body = bytearray()
                async for chunk in response.content.iter_any():
                    body += chunk
                    if len(body) > _LARGEST_ANSWER:
                        raise _Outage("sends an answer too large to be a schema")
                return response.status, bytes(body)
        # The text of aiohttp's errors may quote the request's headers, so it is not passed on.
        except SketchdError as error:
            raise _Outage(f"cannot be asked: {error}") from None
        except aiohttp.ClientConnectorCertificateError as error:
            reason = getattr(error.certificate_error, "verify_message", "not trusted")
            raise _Outage(f"has a certificate that fails ({reason}): check tls.ca_file") from None
        except TimeoutError:
            raise _Outage("does not answer in time") from None
        except aiohttp.ClientConnectorError as error:
            if isinstance(error, aiohttp.ClientSSLError):
                raise _Outage("fails the TLS handshake: check that it serves https") from None
            raise _Outage("cannot be reached: check the address, and that it runs") from None
        except (aiohttp.ClientError, OSError):
            raise _Outage("drops the connection: it may want https or a certificate") from None
        except ValueError:
            raise _Outage("cannot be asked: the token or address has a stray character") from None

    def _login(self) -> dict[str, str]:
        settings = self._settings
        if settings.username is not None:
            pair = f"{settings.username}:{secret_of(settings.password, settings.password_file)}"
            return {"Authorization": f"Basic {base64.b64encode(pair.encode()).decode()}"}
        token = secret_of(settings.token, settings.token_file)
        return {"Authorization": f"Bearer {token}"} if token else {}


def _parsed(body: bytes, shape: type[Shape]) -> Shape | None:
    try:
        return msgspec.json.decode(body, type=shape)
    except (ValueError, RecursionError):
        return None


def _is_base64(text: str) -> bool:
    return not any(mark in text for mark in " ;{")
