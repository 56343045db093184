"""Listens for masters, in a thread and an event loop of its own."""

import asyncio
import logging
import socket
import threading
from collections import Counter
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from hat.drivers.iec60870 import apci
from hat.drivers.net import TcpAddress

from protocols.iec104.link import T1_S, T2_S, T3_S, K, Link, W
from protocols.tcp import Place

MOST_CONNECTIONS = 32
CLOSE_WITHIN_S = 3.0
_RECEIVE_BUFFER_BYTES = 8192  # the library reads all that has come before it turns to another connection
_TESTFR_ACT, _TESTFR_CON = bytes.fromhex("680443000000"), bytes.fromhex("680483000000")

Attend = Callable[[Link], Coroutine[Any, Any, None]]

# These would print warnings and tracebacks for each master that vanishes or talks nonsense.
logging.getLogger("asyncio").setLevel(logging.ERROR)
logging.getLogger("hat").addHandler(logging.NullHandler())
logging.getLogger("hat").propagate = False


class Server:
    """Runs `attend` for each connection, and hangs up when that returns."""

    def __init__(self, place: Place, attend: Attend) -> None:
        """Raises OSError if it cannot listen."""
        self._attend = attend
        self._stop: Future[None] = Future()
        listening: Future[None] = Future()
        self._thread = threading.Thread(
            target=asyncio.run, args=(self._serve(_listener(place), listening),), daemon=True
        )
        self._thread.start()
        listening.result()

    def close(self) -> None:
        self._stop.set_result(None)
        self._thread.join(CLOSE_WITHIN_S)

    async def _serve(self, listener: socket.socket, listening: Future[None]) -> None:
        # Each connection may wait in two threads at once, and must never wait for another's.
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(2 * MOST_CONNECTIONS))
        try:
            server = await apci.listen(
                self._connected, TcpAddress(None, None), T1_S, T2_S, T3_S, K, W, sock=listener
            )
        except Exception as error:
            listener.close()
            listening.set_exception(error)
            return
        listening.set_result(None)
        await asyncio.wrap_future(self._stop)
        await server.async_close()

    async def _connected(self, connection: Any) -> None:
        try:
            await self._attend(Link(connection))
        finally:
            connection.close()


class Crowd:
    """Bounds the connections so that a newcomer always gets in, and a master that is at work stays."""

    def __init__(self) -> None:
        self._masters: dict[Link, str] = {}

    @contextmanager
    def joined(self, link: Link, master: str) -> Iterator[None]:
        if len(self._masters) >= MOST_CONNECTIONS:
            displaced = self._least_missed()
            del self._masters[displaced]
            displaced.close()
        self._masters[link] = master
        try:
            yield
        finally:
            self._masters.pop(link, None)

    def _least_missed(self) -> Link:
        """Of the master with most connections: one that has not started, or else the newest."""
        held = Counter(self._masters.values())
        return max(reversed(self._masters), key=lambda link: (held[self._masters[link]], not link.started))


def _listener(place: Place) -> socket.socket:
    """Each connection inherits these options."""
    listener = socket.create_server(place)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    # The library's timers do not cover a write to a master that has stopped reading.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 1000 * T1_S)
    return listener


def probe(place: Place, timeout_s: float, source: Place | None = None) -> None:
    """Raises OSError unless a test frame is answered. Without STARTDT it is given no event."""
    with socket.create_connection(place, timeout_s, source) as link, link.makefile("rb") as answers:
        link.sendall(_TESTFR_ACT)
        if answers.read(len(_TESTFR_CON)) != _TESTFR_CON:
            raise OSError("a test frame is not confirmed")
