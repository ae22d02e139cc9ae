"""A TCP relay on loopback whose link can be cut and mended."""

import socket
import threading
from contextlib import suppress

from tests.support.processes import LOOPBACK, free_port


class Relay:
    """Passes connections on to the port ``target``, which may be set after it is made."""

    def __init__(self):
        self.port, self.target = free_port(), None
        self._listener = socket.create_server((LOOPBACK, self.port))
        self._sockets, self._is_cut, self._lock = [], False, threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut()
        _end(self._listener)

    def cut(self):
        with self._lock:
            self._is_cut = True
            while self._sockets:
                _end(self._sockets.pop())

    def mend(self):
        self._is_cut = False

    def _accept(self):
        with suppress(OSError):
            while True:
                self._relay(self._listener.accept()[0])

    def _relay(self, client):
        with self._lock, suppress(ConnectionError):
            if not self._is_cut:
                server = socket.create_connection((LOOPBACK, self.target))
                self._sockets += [client, server]
                for pair in ((client, server), (server, client)):
                    threading.Thread(target=_copy, args=pair, daemon=True).start()
                return
        _end(client)


def _copy(source, sink):
    with suppress(OSError):
        while data := source.recv(1 << 16):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)


def _end(each):
    with suppress(OSError):
        each.shutdown(socket.SHUT_RDWR)
    each.close()
