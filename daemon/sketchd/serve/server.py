"""The read-only HTTP server: metrics, probes, the API and the status page."""

import asyncio
import errno
import json
import logging
import os
import re
from collections.abc import Callable, Coroutine, Mapping
from functools import cached_property, partial
from typing import Any, Generic, Protocol, TypeVar

import cramjam
import structlog
from aiohttp import hdrs, web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from sketchd.errors import SketchdError
from sketchd.metrics.exposition import CONTENT_TYPE, render
from sketchd.metrics.snapshot import Snapshot, Subject
from sketchd.serve import page
from sketchd.serve.access import Certificate, Token, host_guard
from sketchd.serve.api import as_json, monitor_as_json
from sketchd.serve.parameters import Question, Refusal
from sketchd.serve.past import Past, Work
from sketchd.serve.ranges import NoSuchMonitor, answering
from sketchd.serve.remote_read import messages
from sketchd.serve.remote_read.reading import reading
from sketchd.serve.settings import HttpSettings, split_address
from sketchd.serve.turns import Archive, Turns

log = structlog.get_logger()

T = TypeVar("T")

_JSON = "application/json"
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_ACCEPTS_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(?![.0-9]*[1-9]))", re.IGNORECASE)
_BIND_FIXES = {
    errno.EADDRINUSE: "stop the program that has the port, or choose another in http.listen",
    errno.EACCES: "choose a port above 1023 in http.listen",
}


class Service(Subject, Archive, Protocol):
    """The daemon, as the server sees it."""


class _Shared(Generic[T]):
    """Work that is done once for all who ask while it is under way."""

    def __init__(self, work: Callable[[], Coroutine[Any, Any, T]]) -> None:
        self._work = work
        self._task: asyncio.Task[T] | None = None

    async def __call__(self) -> T:
        if self._task is None:
            self._task = asyncio.create_task(self._run())
        return await asyncio.shield(self._task)

    async def _run(self) -> T:
        try:
            return await self._work()
        finally:
            self._task = None


class _Body:
    """A response that is written, and compressed if anyone asks, once and off the event loop."""

    def __init__(self, content_type: str, write: Callable[[], bytes]) -> None:
        self._content_type = content_type
        self._write = write

    @cached_property
    def _plain(self) -> asyncio.Task[bytes]:
        return asyncio.create_task(asyncio.to_thread(self._write))

    @cached_property
    def _compressed(self) -> asyncio.Task[bytes]:
        return asyncio.create_task(asyncio.to_thread(_gzipped, self._plain.result()))

    async def finished(self) -> "_Body":
        await asyncio.shield(self._plain)
        return self

    async def response(self, request: web.Request) -> web.Response:
        headers = {"Content-Type": self._content_type, "Vary": "Accept-Encoding"}
        body = await asyncio.shield(self._plain)
        if _ACCEPTS_GZIP.search(request.headers.get(hdrs.ACCEPT_ENCODING, "")):
            body, headers["Content-Encoding"] = await asyncio.shield(self._compressed), "gzip"
        return web.Response(body=body, headers=headers)


class HttpServer:
    def __init__(self, settings: HttpSettings, subject: Service) -> None:
        self.url = ""
        """Where a browser on this machine finds the server, once it has started."""
        self._settings = settings
        self._subject = subject
        self._turns = Turns(subject)
        self._exposition = _Shared(self._render_metrics)
        self._details = _Shared(lambda: subject.snapshot(details=True))
        self._overview = _Shared(self._render_monitors)
        self._hindrances = _Shared(subject.hindrances)
        self._remarks = _Shared(subject.remarks)
        self.application = web.Application(middlewares=[host_guard(settings), _refusals])
        self.application.on_response_prepare.append(_add_headers)
        self.application.add_routes(
            [
                web.get("/", self._page),
                web.get("/metrics", self._metrics),
                web.get("/healthz", self._alive),
                web.get("/readyz", self._ready),
                web.get("/api/v1/monitors", self._monitors),
                web.get("/api/v1/monitors/{name}", self._monitor),
                web.post("/api/v1/read", self._remote_read),
            ]
        )
        logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
        self._runner = web.AppRunner(self.application, access_log=None, shutdown_timeout=2)

    async def start(self) -> None:
        listen, tls = self._settings.listen, self._settings.tls
        host, port = split_address(listen)
        self._token = Token(self._settings)
        context = Certificate(tls).context if tls else None
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, host, port, ssl_context=context).start()
        except (OSError, UnicodeError) as error:
            await self._runner.cleanup()
            raise SketchdError(f"cannot listen on {listen}: {_bind_problem(error)}") from None
        self.url = _url("https" if tls else "http", host, self._runner.addresses)
        log.info("listening", url=self.url)

    async def close(self) -> None:
        await self._runner.cleanup()

    async def _page(self, request: web.Request) -> web.Response:
        """It holds no data and so needs no token. It asks for one if the API does."""
        html, policy = page.build()
        headers = {"Content-Security-Policy": policy, "Referrer-Policy": "no-referrer"}
        return web.Response(text=html, content_type="text/html", headers=headers)

    async def _alive(self, request: web.Request) -> web.Response:
        return web.Response(text="alive\n")

    async def _ready(self, request: web.Request) -> web.Response:
        if not (reasons := await self._hindrances()):
            remarks = await self._remarks() if self._is_authorized(request) else []
            return web.Response(text="".join(f"{line}\n" for line in ("ready", *remarks)))
        # The reasons name brokers and topics.
        shown = "\n".join(reasons) if self._is_authorized(request) else "not ready"
        return web.Response(status=503, text=f"{shown}\n")

    async def _metrics(self, request: web.Request) -> web.Response:
        self._authorize(request)
        with self._turns.held_up():
            return await (await self._exposition()).response(request)

    async def _monitors(self, request: web.Request) -> web.Response:
        self._authorize(request)
        return await (await self._overview()).response(request)

    async def _monitor(self, request: web.Request) -> web.Response:
        self._authorize(request)
        name = request.match_info["name"]
        if request.query:
            question = Question.of(request.query.items())
            answer = await self._work_out(request, partial(answering, name=name, question=question))
            return await _Body(_JSON, lambda: answer).response(request)
        snapshot = await self._details()
        monitors = {monitor.name: monitor for monitor in snapshot.monitors}
        if name not in monitors:
            raise NoSuchMonitor(name, monitors)
        body = _Body(_JSON, lambda: _dump(snapshot, monitor_as_json(monitors[name])))
        return await body.response(request)

    async def _remote_read(self, request: web.Request) -> web.Response:
        self._authorize(request)
        try:
            body = await request.clone(client_max_size=messages.MOST_REQUEST_BYTES).read()
        except web.HTTPRequestEntityTooLarge:
            raise messages.too_large() from None
        queries = await asyncio.to_thread(messages.decode_request, body)
        agent = request.headers.get(hdrs.USER_AGENT, "")
        results = await self._work_out(request, partial(reading, queries=queries, user_agent=agent))
        answer = await asyncio.to_thread(messages.encode_response, results)
        return web.Response(body=answer, headers=messages.RESPONSE_HEADERS)

    async def _work_out(
        self, request: web.Request, begin: Callable[[Mapping[str, Past]], Work[T]]
    ) -> T:
        try:
            return await self._turns.work_out(begin, lambda: request.transport is not None)
        except ConnectionResetError:
            raise web.HTTPRequestTimeout from None  # nobody is left to read it

    async def _render_metrics(self) -> _Body:
        snapshot = await self._subject.snapshot()
        return await _Body(CONTENT_TYPE, lambda: render(snapshot, process=True)).finished()

    async def _render_monitors(self) -> _Body:
        snapshot = await self._details()
        return await _Body(_JSON, lambda: _dump(snapshot, as_json(snapshot))).finished()

    def _is_authorized(self, request: web.Request) -> bool:
        return self._token.admits(request.headers.get(hdrs.AUTHORIZATION, ""))

    def _authorize(self, request: web.Request) -> None:
        if not self._is_authorized(request):
            raise web.HTTPUnauthorized(
                text="send the token in a header: Authorization: Bearer TOKEN\n",
                headers={"WWW-Authenticate": 'Bearer realm="sketchd"'},
            )


@web.middleware
async def _refusals(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except NoSuchMonitor as error:
        return web.json_response({"error": str(error)}, status=404)
    except Refusal as error:
        return web.json_response({"error": str(error), "parameter": error.parameter}, status=400)


def _gzipped(body: bytes) -> bytes:
    """In half the time that the standard library takes."""
    return bytes(cramjam.gzip.compress(body, level=1))


def _dump(snapshot: Snapshot, data: dict[str, Any]) -> bytes:
    return json.dumps({"time": snapshot.time, **data}, separators=(",", ":")).encode()


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp logs a malformed request with the line at fault, which may hold the token."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


def _bind_problem(error: Exception) -> str:
    number = getattr(error, "errno", None) or 0
    cause = os.strerror(number).lower() if number > 0 else "the host is unknown"
    fix = _BIND_FIXES.get(number, "give an address of this machine in http.listen")
    return f"{cause}: {fix}"


def _url(scheme: str, host: str | None, addresses: list[Any]) -> str:
    bound, port = min(addresses, key=len)[:2]  # IPv4 first
    if host in (None, "0.0.0.0", "::"):
        host = "::1" if ":" in bound else "127.0.0.1"
    return f"{scheme}://[{host}]:{port}" if ":" in str(host) else f"{scheme}://{host}:{port}"
