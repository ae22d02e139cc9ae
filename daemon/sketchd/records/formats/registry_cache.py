"""A stream's schemas, and what becomes of records whose schema the registry does not give.

"Not found" has two meanings that look alike. The id may be junk, which must not stop the stream.
Or the login may lack the right to read it, as Karapace answers, and then no record may be lost.
So the registry is also asked for what the topic is known to use, and the verdict rests on that:

    the topic's subject is readable, and few records name the id     reject them
    nothing of the topic is readable, and many records name the id   pause until it is
    anything else                                                    reject them, and be unready
"""

from __future__ import annotations

import asyncio
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakValueDictionary

import structlog

from sketchd.records.formats.registry import Registry, UnknownSchema, describe, pauses, schema_id
from sketchd.records.formats.registry_settings import RegistrySettings
from sketchd.records.formats.schemas import Schema, Transcoder
from sketchd.records.rejections import Reason, Rejected

log = structlog.get_logger()

MOST_SCHEMAS = 256
MOST_MISSES = 4096
MANY_RECORDS = 10
"""An id that this many records name is a producer's, and not an accident."""
ASK_AGAIN_AFTER = 30.0  # seconds
UNREADY_FOR = 60.0  # seconds after the last doubtful rejection
FAILURES_AT_ONCE, FAILURES_A_SECOND = 20, 5.0

_MOST_KEYS = 16_384
_BATCHES_UNDER_WAY = 16
_NEAR = 256
"""Ids are given out in order, so one this close to a known id is worth waiting to ask for."""
_NOT_GIVEN = "the registry does not have it, or hides it from this login"
_NOT_ASKED = "too many ids are unknown to ask the registry for each"


class _Key(NamedTuple):
    """With Confluent's contexts, one id can mean a different schema in each topic."""

    topic: str
    frame: bytes


@dataclass
class _Miss:
    """An id that has no usable schema."""

    cause: str = _NOT_ASKED
    records: int = 0
    ask_at: float = 0.0
    subject_is_readable: bool = False


class _Allowance:
    """A token bucket of look-ups that find nothing. Those that succeed are free."""

    def __init__(self) -> None:
        self._empty_at = -float("inf")

    def delay(self) -> float:
        """Seconds until the next look-up may be made."""
        return max(0.0, self._empty_at + 1 / FAILURES_A_SECOND - time.monotonic())

    def spend(self) -> None:
        full = time.monotonic() - FAILURES_AT_ONCE / FAILURES_A_SECOND
        self._empty_at = max(self._empty_at, full) + 1 / FAILURES_A_SECOND


class SchemaCache:
    """Filled on the event loop. The state thread only calls ``transcoder``, relying on the GIL."""

    def __init__(self, settings: RegistrySettings, compile: Callable[[Schema], Transcoder]) -> None:
        self._registry = Registry(settings)
        self._trusts_registry = settings.reject_unknown_schemas
        self._compile = compile
        self._known: OrderedDict[_Key, Transcoder] = OrderedDict()
        self._compiled: WeakValueDictionary[object, Transcoder] = WeakValueDictionary()
        self._misses: OrderedDict[_Key, _Miss] = OrderedDict()
        self._in_use: deque[set[_Key]] = deque(maxlen=_BATCHES_UNDER_WAY)
        self._allowance = _Allowance()
        self._one_fetch = asyncio.Lock()
        self._paused: str | None = None
        self._doubt, self._doubt_ends = "", 0.0

    @property
    def problem(self) -> str | None:
        doubt = self._doubt if time.monotonic() < self._doubt_ends else None
        return self._registry.problem or self._paused or doubt

    def transcoder(self, topic: str, frame: bytes) -> Transcoder:
        """Raises Rejected."""
        if transcoder := self._known.get(_Key(topic, frame)):
            return transcoder
        cause = self._misses.get(_Key(topic, frame), _Miss()).cause
        raise Rejected(Reason.UNKNOWN_SCHEMA, f"schema {describe(frame)}: {cause}")

    async def fetch(self, topic: str, counts: Mapping[bytes, int], may_pause: bool) -> None:
        """Get the schemas of a batch, in which ``counts`` records have each frame."""
        keys = {_Key(topic, frame): count for frame, count in counts.items()}
        self._in_use.append(set(keys))
        if any(key not in self._known for key in keys):
            async with self._one_fetch:
                await self._fetch_missing(keys, may_pause and not self._trusts_registry)
            self._in_use.append(set(keys))  # another reader may have pushed it out meanwhile
        for key in keys.keys() & self._known.keys():
            self._known.move_to_end(key)
        if not self._one_fetch.locked():
            self._forget()

    async def close(self) -> None:
        await self._registry.close()

    async def _fetch_missing(self, counts: Mapping[_Key, int], may_pause: bool) -> None:
        commonest_first = sorted(counts.keys() - self._known.keys(), key=lambda key: -counts[key])
        try:
            asked = [key for key in commonest_first if await self._try(key, counts[key])]
            if refused := [key for key in asked if self._is_refused(key)]:
                await self._judge(refused, may_pause)
        except asyncio.CancelledError:
            for key in commonest_first:  # the batch will be offered again, and judged afresh
                self._misses.pop(key, None)
            raise
        finally:
            self._paused = None
        for key in commonest_first:
            if miss := self._misses.get(key):
                self._note_rejection(key, miss)

    async def _try(self, key: _Key, records: int) -> bool:
        """Look an id up, unless that was just done or the allowance is spent. True if asked."""
        miss = self._misses.setdefault(key, _Miss())
        self._misses.move_to_end(key)
        became_common = miss.records < MANY_RECORDS <= miss.records + records
        miss.records += records
        if became_common or (miss.cause == _NOT_ASKED and self._is_near_known(key)):
            await asyncio.sleep(self._allowance.delay())
        elif time.monotonic() < miss.ask_at or self._allowance.delay():
            return False
        await self._look_up(key)
        return True

    async def _look_up(self, key: _Key) -> None:
        try:
            self._known[key] = await self._load(key)
            del self._misses[key]
        except (UnknownSchema, ValueError, RecursionError) as error:
            self._allowance.spend()
            self._misses[key].cause = str(error)[:300] or _NOT_GIVEN
            self._misses[key].ask_at = time.monotonic() + ASK_AGAIN_AFTER

    async def _load(self, key: _Key) -> Transcoder:
        schema = await self._registry.schema(key.frame, key.topic)
        try:
            return await self._transcoder_of(schema)
        except ValueError:
            # Confluent's own parser takes some text that protoc does not, and can give its result.
            if schema.type == "PROTOBUF":
                parsed = await self._registry.schema(key.frame, key.topic, serialized=True)
                if parsed != schema:
                    return await self._transcoder_of(parsed)
            raise

    async def _transcoder_of(self, schema: Schema) -> Transcoder:
        content, delays = (schema.type, schema.text, *schema.references.items()), pauses()
        while (transcoder := self._compiled.get(content)) is None:
            try:
                transcoder = await asyncio.to_thread(self._compile, schema)
                self._compiled[content] = transcoder
            except OSError as error:
                self._pause(f"cannot compile a schema ({error}): set TMPDIR to a writable folder")
                await asyncio.sleep(next(delays))
        return transcoder

    async def _judge(self, refused: list[_Key], may_pause: bool) -> None:
        """Find out whether the login can read the topic's schemas, and wait if it seems not to."""
        topic = refused[0].topic
        common = [key for key in refused if self._misses[key].records >= MANY_RECORDS]
        if common and may_pause and not await self._shows_any_schema(topic):
            await self._wait_for(common[0])
            for key in filter(self._is_refused, refused):  # these may have been hidden too
                await asyncio.sleep(self._allowance.delay())
                await self._look_up(key)
        readable = await self._registry.shows_subject(topic)
        for key in filter(self._is_refused, refused):
            self._misses[key].subject_is_readable = readable

    async def _wait_for(self, key: _Key) -> None:
        self._pause(
            f"the schema registry gives neither schema {describe(key.frame)} nor the subject "
            f"{key.topic}-value: check its address and the login's right to read, or set "
            "schema_registry.reject_unknown_schemas"
        )
        for delay in pauses():
            await asyncio.sleep(delay)
            await self._look_up(key)
            if not self._is_refused(key) or await self._registry.shows_subject(key.topic):
                return

    async def _shows_any_schema(self, topic: str) -> bool:
        """Whether the topic's subject is given, or else a schema that the topic used before."""
        if await self._registry.shows_subject(topic):
            return True
        used = [key.frame for key in self._known if key.topic == topic]
        try:
            return bool(used and await self._registry.schema(used[-1], topic))
        except UnknownSchema:
            return False

    def _is_refused(self, key: _Key) -> bool:
        return key in self._misses and self._misses[key].cause == _NOT_GIVEN

    def _is_near_known(self, key: _Key) -> bool:
        number = schema_id(key.frame)
        known = (schema_id(each.frame) for each in self._known)
        return number is not None and any(n and abs(n - number) <= _NEAR for n in known)

    def _pause(self, problem: str) -> None:
        if self._paused is None:
            log.warning("waiting for a schema", cause=problem)
        self._paused = problem

    def _note_rejection(self, key: _Key, miss: _Miss) -> None:
        if self._trusts_registry or (miss.subject_is_readable and miss.records < MANY_RECORDS):
            return
        self._doubt = (
            f"records of {key.topic} are rejected for schema {describe(key.frame)}: {miss.cause}"
        )
        self._doubt_ends = time.monotonic() + UNREADY_FOR

    def _forget(self) -> None:
        """Drop the oldest schemas, but none that a batch not yet decoded may need."""
        while len(self._misses) > MOST_MISSES:
            self._misses.popitem(last=False)
        while len(self._known) > MOST_SCHEMAS and self._holds_too_much():
            oldest = next(iter(self._known))
            if any(oldest in keys for keys in self._in_use):
                break
            del self._known[oldest]

    def _holds_too_much(self) -> bool:
        """Topics that use the same schema share its transcoder."""
        return len(self._known) > _MOST_KEYS or len(set(self._known.values())) > MOST_SCHEMAS
