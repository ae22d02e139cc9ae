"""The demo's main loop: send a second of traffic, let the daemon count it, show both answers."""

import asyncio
import json
import signal
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.console import Group, RenderableType
from rich.live import Live
from rich.text import Text

from sketchd import terminal
from sketchd.config.loader import load
from sketchd.daemon import Daemon
from sketchd.demo.brokers import embedded_broker, sender
from sketchd.demo.exact import WINDOW, Comparison, Exact
from sketchd.demo.shop import TOPIC, Shop
from sketchd.metrics import health
from sketchd.metrics.snapshot import Snapshot
from sketchd.pipeline.pipeline import wall_time
from sketchd.pipeline.plan import Plan
from sketchd.serve.settings import HttpSettings, split_address
from sketchd.settings import SECOND

_PIPED_EVERY = 10 * SECOND
_MOST_LOOKS = 100


async def show(listen: str | None, duration: int | None) -> None:
    ended = _ended_by_signal()
    with embedded_broker() as broker, TemporaryDirectory(prefix="sketchd-demo-") as directory:
        path = _write_configuration(Path(directory), broker, listen or _free_address())
        async with Daemon(path, Plan(load(path))) as daemon:
            print(f"Status page    {daemon.server.url}/")
            print(f"Metrics        {daemon.server.url}/metrics")
            print(f"Configuration  {path}")
            print(
                "Add a monitor to that file, and it appears on the page. Ctrl-C stops.\n",
                flush=True,
            )
            await _display(_views(daemon, broker, duration, ended))


async def send_only(servers: Sequence[str], duration: int | None) -> None:
    ended, shop, sent = _ended_by_signal(), Shop(wall_time()), 0
    async with sender(servers) as send:
        print(f"Sending shop traffic to the topic {TOPIC}. Ctrl-C stops.", flush=True)
        async for after, until in _ticks(duration, ended):
            await send(records := shop.records(shop.events(after, until)))
            sent += len(records)
    print(f"Sent {sent:,} records.")


async def _views(
    daemon: Daemon, broker: str, duration: int | None, ended: asyncio.Event
) -> AsyncIterator[RenderableType]:
    shop, exact, sent = Shop(wall_time()), Exact(), 0
    async with sender([broker]) as send:
        async for after, until in _ticks(duration, ended):
            events = shop.events(after, until)
            await send(records := shop.records(events))
            exact.add(events)
            sent += len(records)
            if snapshot := await _counted(daemon, sent, ended):
                yield _view([*exact.compare(snapshot)], snapshot, sent, shop.happening(until))
            else:
                exact.forget(until)
                yield Text(f"Sent {sent:,} records, which sketchd has not counted yet.")


async def _ticks(duration: int | None, ended: asyncio.Event) -> AsyncIterator[tuple[int, int]]:
    """Stretches of time up to now. The first is a whole window, so that it starts full."""
    started, after = wall_time(), 0
    while not ended.is_set():
        until = max(wall_time(), after)
        yield max(after, until - WINDOW), until
        if duration is not None and until - started >= duration:
            return
        after = until
        with suppress(TimeoutError):
            async with asyncio.timeout((until + SECOND - wall_time()) / SECOND):
                await ended.wait()


async def _counted(daemon: Daemon, sent: int, ended: asyncio.Event) -> Snapshot | None:
    """Bounds speak of the records read so far, so a fair comparison waits for all of them."""
    for attempt in range(_MOST_LOOKS):
        await asyncio.sleep(0.2)
        snapshot = await daemon.snapshot()
        if any(each.family is health.RECORDS and each.value >= sent for each in snapshot.health):
            return snapshot
        if ended.is_set() and attempt >= 5:
            break
    return None


async def _display(views: AsyncIterator[RenderableType]) -> None:
    console = terminal.console()
    if console.is_terminal:
        with Live(console=console, auto_refresh=False) as live:
            async for view in views:
                live.update(view, refresh=True)
        return
    due, unprinted = 0, None
    async for unprinted in views:
        if wall_time() >= due:
            console.print(unprinted, "")
            due, unprinted = wall_time() + _PIPED_EVERY, None
    if unprinted:
        console.print(unprinted)


def _view(
    comparisons: list[Comparison], snapshot: Snapshot, sent: int, happening: list[str]
) -> RenderableType:
    rows = [
        (
            each.question,
            terminal.number(each.sample.value),
            " to ".join(map(terminal.number, each.sample.bounds or ())),
            terminal.number(each.exact),
            "yes" if each.holds else "no",
        )
        for each in comparisons
    ]
    headings = ("in the last minute", "estimate", "bounds", "exact", "within")
    state = sum(each.value for each in snapshot.health if each.family is health.STATE_BYTES)
    news = " and ".join(happening) or "ordinary traffic"
    summary = f"\n{sent:,} records read into {terminal.size(state)} of sketches. Now: {news}."
    return Group(terminal.table(headings, rows, numeric=4), Text(summary))


def _write_configuration(directory: Path, broker: str, listen: str) -> Path:
    path = directory / "sketchd.yaml"
    path.write_text(
        # The mock broker cannot find an offset by time, as start_from: window would ask it to.
        f"kafka: {{bootstrap_servers: {json.dumps(broker)}, start_from: earliest}}\n"
        f"http: {{listen: {json.dumps(listen)}}}\n"
        "checkpoint: {directory: state, interval: 10s}\n\n"
        + files(__package__).joinpath(path.name).read_text()
    )
    return path


def _free_address() -> str:
    """The usual one, unless something has it."""
    usual = HttpSettings().listen
    try:
        socket.create_server(split_address(usual)).close()
    except OSError:
        return "127.0.0.1:0"
    return usual


def _ended_by_signal() -> asyncio.Event:
    ended = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, ended.set)
    return ended
