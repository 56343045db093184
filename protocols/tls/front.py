"""Listens by TLS, and joins each client that is let in to a plain connection of its own.

Every connection has a thread, so one that is silent or slow holds up no other.
"""

import select
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer
from typing import Any, Protocol

from protocols.tcp import Place, Seats
from protocols.tls.context import TlsFileError, identity, refusal

MOST_HANDSHAKES = 32
MOST_SESSIONS = 32
HANDSHAKE_WITHIN_S = 10.0
TAKEN_WITHIN_S = 15.0  # then a client that takes no data, or has vanished, is given up: t1 of IEC 60870-5-104
_KEEP_ALIVE_S = 5
_LOOK_AT_CLOCK_S = 10.0  # for a certificate's end, since the clock may be stepped
_RECORD_BYTES = (
    1 << 14
)  # the largest of TLS: one read leaves nothing inside OpenSSL, where poll cannot see it


class Doorkeeper(Protocol):
    """Decides who gets through the front. Called in the connections' threads."""

    def join(self, name: str | None, address: str) -> AbstractContextManager[socket.socket] | None:
        """The plain connection for the holder of a verified certificate; None to hang up on it."""

    def turn_away(self, name: str | None, address: str, why: str) -> None:
        """The front is hanging up on this client."""


class TlsFront(ThreadingTCPServer):
    """Raises OSError if it cannot listen. While `load` fails, it tries that again for each client."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 128

    def __init__(self, place: Place, load: Callable[[], ssl.SSLContext], keeper: Doorkeeper) -> None:
        self._load, self._keeper = load, keeper
        self._context: ssl.SSLContext | None = None
        self._handshakes, self._sessions = Seats(MOST_HANDSHAKES), Seats(MOST_SESSIONS)
        with suppress(TlsFileError):
            self._context = load()
        super().__init__(place, BaseRequestHandler)
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()
        self._handshakes.close()
        self._sessions.close()

    def process_request(self, request: Any, client_address: Any) -> None:
        self._handshakes.take(request, client_address[0])
        super().process_request(request, client_address)

    def finish_request(self, request: Any, client_address: Any) -> None:
        with suppress(OSError):  # either side has gone, or never spoke
            self._serve(request, client_address[0])

    def shutdown_request(self, request: Any) -> None:
        self._handshakes.leave(request)
        self._sessions.leave(request)
        super().shutdown_request(request)

    def _serve(self, request: socket.socket, address: str) -> None:
        _supervise(request)
        request.settimeout(HANDSHAKE_WITHIN_S)
        if not request.recv(1, socket.MSG_PEEK):  # only a look at whether the port is open
            return
        try:
            self._context = self._context or self._load()
            # Wrapping takes over a socket, and the seats need theirs to hang up with.
            outer = self._context.wrap_socket(request.dup(), server_side=True)
        except TlsFileError as error:
            self._keeper.turn_away(None, address, str(error))
        except ssl.SSLError as error:
            if not isinstance(error, ssl.SSLEOFError | ssl.SSLZeroReturnError):
                self._keeper.turn_away(None, address, refusal(error))
        else:
            with outer:
                self._session(request, outer, address)

    def _session(self, request: socket.socket, outer: ssl.SSLSocket, address: str) -> None:
        holder = identity(outer)
        if joining := self._keeper.join(holder.name, address):
            self._handshakes.leave(request)
            self._sessions.take(request, holder.name or address)
            with joining as inner:
                _pass_on(outer, inner, holder.expires_s)
            if time.time() >= holder.expires_s:
                self._keeper.turn_away(holder.name, address, "its certificate has expired")
        outer.setblocking(False)
        outer.unwrap()  # says goodbye, without waiting for the answer


def _supervise(connection: socket.socket) -> None:
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, _KEEP_ALIVE_S)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, _KEEP_ALIVE_S)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, round(1000 * TAKEN_WITHIN_S))


def _pass_on(outer: ssl.SSLSocket, inner: socket.socket, until_s: float) -> None:
    """Copy both ways until either side hangs up, or until this Unix time."""
    ways = {outer.fileno(): (outer, inner), inner.fileno(): (inner, outer)}
    readable = select.poll()
    for source, _ in ways.values():
        source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        readable.register(source, select.POLLIN)
    while (left_s := until_s - time.time()) > 0:
        for descriptor, _ in readable.poll(1000 * min(left_s, _LOOK_AT_CLOCK_S)):
            source, target = ways[descriptor]
            source.setblocking(False)
            try:
                data = source.recv(_RECORD_BYTES)
            except ssl.SSLWantReadError:  # only part of a record has come
                continue
            if not data:
                return
            target.settimeout(TAKEN_WITHIN_S)
            target.sendall(data)
