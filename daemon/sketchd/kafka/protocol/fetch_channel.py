"""A connection that is used for Fetch alone."""

import asyncio
import socket
import struct
import sys

import numpy as np

from sketchd.arrays import Bytes
from sketchd.kafka.protocol.buffers import BufferPool
from sketchd.kafka.protocol.encoding import Encoder
from sketchd.kafka.protocol.fetch_messages import API, FLEXIBLE

_LARGEST_RESPONSE = 256 << 20
_LOW_WATER_BYTES = 2 << 20
"""Well within what a socket can hold, which Linux limits to 6 MB by default."""


class FetchChannel(asyncio.BufferedProtocol):
    """Sends one Fetch at a time, and has the kernel write the response where it will be parsed."""

    _HEADER = struct.Struct(">ihhih7s")
    _PREFIX = struct.Struct(">ii")

    def __init__(self, transport: asyncio.Transport, buffers: BufferPool) -> None:
        self._transport = transport
        self._buffers = buffers
        self._prefix = self._target = np.empty(self._PREFIX.size, np.uint8)
        self._filled = self._sent = 0
        self._response: asyncio.Future[Bytes] | None = None
        plain = sys.platform == "linux" and transport.get_extra_info("sslcontext") is None
        self._plain_socket = transport.get_extra_info("socket") if plain else None
        self._low_water = 1
        transport.set_protocol(self)

    async def fetch(self, version: int, body: bytes) -> Bytes:
        """The response, from after its correlation id. If cancelled, the channel is of no use."""
        if self._transport.is_closing():
            raise ConnectionError
        self._sent = (self._sent + 1) % 2**31
        body = Encoder(version >= FLEXIBLE).tags + body
        size = self._HEADER.size - 4 + len(body)
        header = self._HEADER.pack(size, API, version, self._sent, 7, b"sketchd")
        self._response = asyncio.get_running_loop().create_future()
        self._transport.write(header + body)
        try:
            return await self._response
        finally:
            self._response = None

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._target.data[self._filled :]

    def buffer_updated(self, nbytes: int) -> None:
        self._filled += nbytes
        if self._filled == len(self._target):
            self._complete()
        # Without this, a response wakes the event loop for every few packets.
        awaited = 1 if self._target is self._prefix else len(self._target) - self._filled
        if self._plain_socket and self._low_water != min(awaited, _LOW_WATER_BYTES):
            self._low_water = min(awaited, _LOW_WATER_BYTES)
            self._plain_socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, self._low_water)

    def _complete(self) -> None:
        received, self._target, self._filled = self._target, self._prefix, 0
        if received is not self._prefix:
            if self._response and not self._response.done():
                self._response.set_result(received)
            return
        size, correlation = self._PREFIX.unpack(received.data)
        size -= 4
        if correlation != self._sent or not 0 < size <= _LARGEST_RESPONSE:
            self._transport.abort()
        elif self._buffers.size // 8 <= size <= self._buffers.size:
            self._target = self._buffers.take()[:size]
        else:
            self._target = np.empty(size, np.uint8)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._response and not self._response.done():
            self._response.set_exception(ConnectionError())
