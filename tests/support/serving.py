"""The HTTP server over an offline run, with no Kafka."""

import asyncio
from contextlib import asynccontextmanager

from sketchd.serve.server import HttpServer
from sketchd.serve.settings import HttpSettings
from tests.support.past import past_of


class Served:
    """Stands in for the daemon. Snapshots wait while `gate` is clear."""

    def __init__(self, run):
        self.run, self.reasons, self.more_health, self.snapshots = run, [], [], 0
        self.gate = asyncio.Event()
        self.gate.set()

    async def snapshot(self, details=False):
        self.snapshots += 1
        await self.gate.wait()
        snapshot = self.run.snapshot()
        return snapshot._replace(health=[*snapshot.health, *self.more_health])

    async def on_state_thread(self, job):
        await asyncio.sleep(0)
        return job()

    def pasts(self):
        return past_of(self.run)

    async def remarks(self):
        return []

    async def hindrances(self):
        return self.reasons


@asynccontextmanager
async def serving(subject, **settings):
    server = HttpServer(HttpSettings(**{"listen": "127.0.0.1:0", **settings}), subject)
    await server.start()
    try:
        yield server
    finally:
        await server.close()
