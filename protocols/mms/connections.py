"""Keeps silent connections from using up the MMS server's few places.

libiec61850 gives a place to every TCP connection, never takes one back, and does not hand out its sockets.
They are this process's own descriptors, though, so the kernel can be asked about each and told to close it.
"""

import os
import socket
import struct
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from protocols.mms.model import MOST_CLIENTS
from protocols.tcp import Place

ASSOCIATE_WITHIN_S = 2.0  # two round trips on a station bus
LONGEST_SILENCE_S = 60.0  # of an associated client, and only while every place is taken
LOOK_EVERY_S = 0.25
_HELD_BACK_S = 30  # the kernel keeps a connection from the library this long, or until its first byte
_BACKLOG = 1024  # of connections held back
# Then a client that has vanished is given up. This overrides the library's keep-alive, so it is as long as that:
# 5 s of silence, and two probes of 2 s.
_UNACKNOWLEDGED_MS = 9000
_ASSOCIATED_BYTES = 64  # more than a COTP confirmation, less than the answer to an association
# From struct tcp_info: state, ms since data was sent and since it was received, bytes acknowledged and received.
_TCP_INFO = struct.Struct("=B43xI4xI64xQQ")
_ESTABLISHED, _LISTENING = 1, 10


@dataclass(frozen=True, slots=True)
class _Traffic:
    state: int
    silent_s: float
    associated: bool
    spoke: bool


class ConnectionWatch:
    """Closes connections to `port` that do not associate, and the most silent client of a full server."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._first_seen_s: dict[int, float] = {}
        for listener, traffic in _sockets(self._port):
            if traffic.state == _LISTENING:
                listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_DEFER_ACCEPT, _HELD_BACK_S)
                listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_MS)
                listener.listen(_BACKLOG)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def count(self) -> int:
        """Of the connections that hold a place."""
        return sum(traffic.state == _ESTABLISHED for _, traffic in _sockets(self._port))

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def hang_up_on_all(self) -> None:
        """The listener too, so that no other comes."""
        for connection, _ in _sockets(self._port):
            _hang_up(connection)

    def _run(self) -> None:
        while not self._closing.wait(LOOK_EVERY_S):
            with suppress(OSError):  # out of descriptors for now
                self._review(time.monotonic())

    def _review(self, now_s: float) -> None:
        before, self._first_seen_s = self._first_seen_s, {}
        silences_s: dict[int, float] = {}
        for connection, traffic in _sockets(self._port):
            if traffic.state != _ESTABLISHED:
                continue
            inode = _inode(connection)
            self._first_seen_s[inode] = before.get(inode, now_s)
            if traffic.associated:
                silences_s[inode] = traffic.silent_s
            elif not traffic.spoke or now_s - self._first_seen_s[inode] > ASSOCIATE_WITHIN_S:
                _hang_up(connection)
        if len(silences_s) >= MOST_CLIENTS and max(silences_s.values()) > LONGEST_SILENCE_S:
            most_silent = max(silences_s, key=silences_s.__getitem__)
            for connection, _ in _sockets(self._port):
                if _inode(connection) == most_silent:
                    _hang_up(connection)


def turn_away(port: int, source: Place) -> None:
    """Hang up on a connection that the library has just accepted, before it has read anything from it."""
    for connection, _ in _sockets(port):
        with suppress(OSError):  # the listener, or a client that has gone
            if connection.getpeername() == source:
                _hang_up(connection)
                while connection.recv(1 << 16, socket.MSG_DONTWAIT):
                    pass


def _sockets(port: int) -> Iterator[tuple[socket.socket, _Traffic]]:
    """A duplicate of each TCP socket on the port, so that the library may close its own at any time."""
    for entry in list(Path("/proc/self/fd").iterdir()):
        try:
            # Closing the duplicate of a file would drop this process's locks on it.
            if not entry.is_socket():
                continue
            descriptor = os.dup(int(entry.name))
        except OSError:
            continue
        try:
            duplicate = socket.socket(fileno=descriptor)
        except OSError:
            os.close(descriptor)
            continue
        with duplicate:
            kind = duplicate.family, duplicate.type
            if kind == (socket.AF_INET, socket.SOCK_STREAM) and duplicate.getsockname()[1] == port:
                yield duplicate, _traffic(duplicate)


def _traffic(connection: socket.socket) -> _Traffic:
    info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
    state, sent_ms, received_ms, acknowledged, received = _TCP_INFO.unpack(info)
    silent_s = min(sent_ms, received_ms) / 1000
    return _Traffic(state, silent_s, acknowledged > _ASSOCIATED_BYTES, received > 0)


def _inode(connection: socket.socket) -> int:
    return os.fstat(connection.fileno()).st_ino


def _hang_up(connection: socket.socket) -> None:
    with suppress(OSError):  # the client was quicker
        connection.shutdown(socket.SHUT_RDWR)
