"""Noticing edits to the configuration and its key lists, and taking only the good ones."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path

import structlog

from sketchd.config import loader
from sketchd.config.model import Config
from sketchd.errors import UsageError
from sketchd.pipeline.plan import Plan, Stamp, stamp

log = structlog.get_logger()

_POLL_SECONDS = 1.0
_FIXED = ("http", "kafka", "checkpoint")
"""Sections that take effect only at a start, but for these keys:"""
_LIVE = {"start_from", "interval"}


class Reloader:
    """Polls, because a swapped symbolic link escapes file watches."""

    def __init__(self, path: Path, plan: Plan, apply: Callable[[Plan], Awaitable[None]]) -> None:
        self._path = path
        self._plan = plan
        self._apply = apply
        self._asked = asyncio.Event()
        self._lists = plan.config.files
        self.successful = True
        self.restart_needed = False

    def ask(self) -> None:
        self._asked.set()

    async def run(self) -> None:
        # Nothing has been handled yet: the files may have changed since the plan was made.
        handled, previous = None, self._look()
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    await self._asked.wait()
            asked, seen = self._asked.is_set(), self._look()
            self._asked.clear()
            # A file that changed since the last look may still be being written.
            if asked or (seen == previous and seen != handled):
                await self._reload(announce=asked or handled is not None)
                handled = seen
            previous = seen

    def _look(self) -> dict[Path, Stamp]:
        return {path: stamp(path) for path in (self._path, *self._lists)}

    async def _reload(self, announce: bool) -> None:
        try:
            plan = await asyncio.to_thread(self._prepare)
        except UsageError as error:
            self.successful = False
            log.error("the edit was refused; nothing has changed", cause=str(error))
            return
        except Exception:
            self.successful = False
            log.exception("the edit was refused; nothing has changed")
            return
        before, after = self._plan.installed, plan.installed
        if after != before or plan.config != self._plan.config:
            await self._apply(plan)
            self._plan = plan
        elif self.successful and not announce:
            return
        self.successful = True
        kept = before.keys() & after.keys()
        log.info(
            "reloaded the configuration",
            added=sorted(after.keys() - kept),
            removed=sorted(before.keys() - kept),
            restarted=sorted(n for n in kept if before[n].fingerprint != after[n].fingerprint),
        )

    def _prepare(self) -> Plan:
        edited = loader.load(self._path)
        self._lists = edited.files  # so that mending a bad list is noticed too
        config, deferred = _without_fixed_edits(edited, self._plan.config)
        plan = Plan(config, self._plan)
        self.restart_needed = bool(deferred)
        if deferred:
            log.warning("some edited settings take effect only after a restart", keys=deferred)
        return plan


def _without_fixed_edits(edited: Config, running: Config) -> tuple[Config, list[str]]:
    sections, deferred = {}, []
    for name in _FIXED:
        new, old = getattr(edited, name), getattr(running, name)
        keys = [key for key, value in new if key not in _LIVE and value != getattr(old, key)]
        sections[name] = new.model_copy(update={key: getattr(old, key) for key in keys})
        deferred += [f"{name}.{key}" for key in keys]
    return edited.model_copy(update=sections), deferred
