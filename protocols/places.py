"""A bound on a threaded server's connections that no client can use to keep another out."""

import socket
import threading
from collections import Counter
from contextlib import suppress


class Places:
    """A newcomer always gets a place. If none is free, the client that holds most loses its oldest."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._clients: dict[socket.socket, str] = {}
        self._lock = threading.Lock()

    def take(self, connection: socket.socket, client: str) -> None:
        with self._lock:
            self._clients[connection] = client
            if len(self._clients) > self._count:
                held = Counter(self._clients.values())
                self._hang_up(max(self._clients, key=lambda other: held[self._clients[other]]))

    def leave(self, connection: socket.socket) -> None:
        """Call before closing it, since its descriptor is then another's."""
        with self._lock:
            self._clients.pop(connection, None)

    def close(self) -> None:
        """Hang up on everyone, and on whoever still comes."""
        with self._lock:
            self._count = 0
            for connection in list(self._clients):
                self._hang_up(connection)

    def _hang_up(self, connection: socket.socket) -> None:
        """This wakes the connection's own thread, which closes it."""
        del self._clients[connection]
        with suppress(OSError):  # the client was quicker
            connection.shutdown(socket.SHUT_RDWR)
