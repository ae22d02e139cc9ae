"""Makes a new broker look like an older one, or like a service that lags behind Apache Kafka."""

from contextlib import contextmanager
from unittest.mock import patch

from sketchd.kafka.protocol import connection

_APIS = {"fetch": 1, "list_offsets": 2, "metadata": 3, "offset_for_leader_epoch": 23}


@contextmanager
def speaking_at_most(**versions):
    """Connections that this process opens within it are offered no later version."""
    look_up = connection._Socket._do_version_lookup

    async def capped(socket):
        await look_up(socket)
        for name, version in versions.items():
            oldest, newest = socket._versions[_APIS[name]]
            socket._versions[_APIS[name]] = oldest, min(newest, version)

    with patch.object(connection._Socket, "_do_version_lookup", capped):
        yield
