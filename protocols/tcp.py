"""What the TCP servers share: a fair bound on their connections, and a look at whether one takes any."""

import socket
import threading
from collections import Counter
from contextlib import suppress

Place = tuple[str, int]
"""An address and a port."""


def knock(place: Place, timeout_s: float, source: Place | None = None) -> None:
    """Connect and say nothing. Raises OSError unless the server notices, and hangs up in turn."""
    with socket.create_connection(place, timeout_s, source) as probe:
        probe.shutdown(socket.SHUT_WR)
        probe.recv(1)


class Seats:
    """For a threaded server. A newcomer always gets a seat: if none is free, the client with most loses its oldest."""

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
