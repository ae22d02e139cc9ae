"""A Schema Registry client. It tells "no such schema" from an outage, which it waits out."""

from __future__ import annotations

import asyncio
import base64
import re
import ssl
import uuid
from collections.abc import Iterator
from http import HTTPStatus
from typing import TypeVar
from urllib.parse import quote, urlencode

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
_REFUSED_LOGIN = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
_CONTEXT = re.compile(r":\.[^:]*:")


class UnknownSchema(Exception):
    """The registry works, and does not have the schema or hides it from this login."""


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
    subject: str | None = None


class _Refusal(msgspec.Struct):
    error_code: int


def describe(frame: bytes) -> str:
    """A schema's id or GUID, from its bytes in a record."""
    return str(uuid.UUID(bytes=frame[1:]) if frame[0] else int.from_bytes(frame[1:]))


def schema_id(frame: bytes) -> int | None:
    """None if the frame holds a GUID."""
    return None if frame[0] else int.from_bytes(frame[1:])


def pauses() -> Iterator[float]:
    """The seconds to wait before each further attempt."""
    pause = _FIRST_PAUSE
    while True:
        yield pause
        pause = min(2 * pause, _LONGEST_PAUSE)


class Registry:
    def __init__(self, settings: RegistrySettings) -> None:
        self.problem: str | None = None
        self._settings = settings
        self._session: aiohttp.ClientSession | None = None
        self._tls: ssl.SSLContext | None = None
        self._turn = 0

    async def schema(self, frame: bytes, topic: str, serialized: bool = False) -> Schema:
        """The schema with its references, however long that takes. Raises UnknownSchema.

        ``serialized`` asks for Protobuf as descriptors, which not every registry can give.
        """
        number = schema_id(frame)
        if number is not None and not 0 < number < 2**31:
            raise UnknownSchema
        path = f"schemas/{'guids' if number is None else 'ids'}/{describe(frame)}"
        # A soft-deleted version still describes the records that were written with it.
        query = {"deleted": "true"} | ({"format": "serialized"} if serialized else {})
        answer = None
        if number is not None:
            # Without a subject, Confluent looks only in its default context.
            in_topic = query | {"subject": f"{topic}-value"}
            answer = await self._fetch(path, in_topic, may_be_forbidden=True)
        if (answer := answer or await self._fetch(path, query)) is None:
            raise UnknownSchema
        kind = answer.schema_type or "AVRO"
        references: dict[str, str] = {}
        if kind != "JSON":  # whose records describe themselves
            await self._resolve(answer, query, references, set())
        return Schema(kind, answer.schema, references)

    async def shows_subject(self, topic: str) -> bool:
        """Whether the login may read the subject that serializers give a topic by default."""
        path = f"subjects/{quote(f'{topic}-value', safe='')}/versions/latest"
        return await self._fetch(path, {}, may_be_forbidden=True) is not None

    async def close(self) -> None:
        if self._session is not None:
            await self._session.close()
            self._session = None

    async def _resolve(
        self, answer: _Answer, query: dict[str, str], texts: dict[str, str], seen: set[str]
    ) -> None:
        for reference in answer.references or ():
            if reference.name not in seen and len(seen) < _MOST_REFERENCES:
                seen.add(reference.name)
                subject = _in_context(reference.subject, answer.subject)
                path = f"subjects/{quote(subject, safe='')}/versions/{reference.version}"
                # A registry keeps whatever is referred to, so it can only be hiding this.
                hidden = f"hides the subject {subject}, which a schema needs: check the rights"
                inner = await self._fetch(path, query, if_missing=hidden)
                assert inner is not None
                inner.subject = subject
                await self._resolve(inner, query, texts, seen)
                texts[reference.name] = inner.schema

    async def _fetch(
        self,
        path: str,
        query: dict[str, str],
        may_be_forbidden: bool = False,
        if_missing: str | None = None,
    ) -> _Answer | None:
        """None for "not found", unless ``if_missing`` makes that an outage with this cause."""
        delays = pauses()
        while True:
            turn = self._turn
            url = self._settings.url[turn % len(self._settings.url)]
            try:
                answer = await self._ask(url, f"{path}?{urlencode(query)}", may_be_forbidden)
                if answer is None and if_missing:
                    raise _Outage(if_missing)
            except _Outage as outage:
                if self.problem is None:
                    log.warning("waiting for the schema registry", url=url, cause=str(outage))
                self.problem = f"the schema registry at {url} {outage}"
                self._turn, self._tls = turn + 1, None
                await asyncio.sleep(next(delays))
                continue
            if self.problem is not None:
                log.info("the schema registry is back", url=url)
                self.problem = None
            return answer

    async def _ask(self, url: str, request: str, may_be_forbidden: bool) -> _Answer | None:
        status, body = await self._get(f"{url}/{request}")
        if status == HTTPStatus.OK and (answer := _parsed(body, _Answer)):
            return answer
        if status == HTTPStatus.FORBIDDEN and may_be_forbidden:
            return None
        if status in _REFUSED_REQUEST:
            if (refusal := _parsed(body, _Refusal)) and refusal.error_code in _NO_SUCH_THING:
                return None
            # A wrong address must not drop records, and a junk id must not stop the stream.
            status, body = await self._get(f"{url}/schemas/types")
            if status == HTTPStatus.OK and _parsed(body, list[str]) is not None:
                return None
        if status in _REFUSED_LOGIN:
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


def _in_context(subject: str, referrer: str | None) -> str:
    """A reference with no context of its own is in that of the schema which makes it."""
    context = _CONTEXT.match(referrer or "")
    return context[0] + subject if context and not _CONTEXT.match(subject) else subject
