"""Holds a remote device's coils at wanted values, without ever blocking.

Not pymodbus's client: that blocks or needs a thread, and repeats a write after a time-out, when a trip
would be stale. The one request used is "write single coil", which the device echoes:

    transaction (2) | 0000 | 0006 | unit | 05 | coil (2) | FF00 on, 0000 off
"""

import errno
import os
import select
import socket
import struct
from collections.abc import Iterable

RETRY_S = 0.5
REFRESH_S = 1.0  # one coil is written again this often, so that a dead device is noticed before it is needed
_REQUEST = struct.Struct(">HHHBBHH")
_EXCEPTION_BYTES = 9


class CoilClient:
    """Every coil is off until set. Times are of any one monotonic clock."""

    def __init__(self, address: str, port: int, unit: int, coils: Iterable[int], timeout_s: float) -> None:
        self.problem: str | None = None
        """Why the coils cannot be written, until they can again."""
        self._peer, self._unit, self._timeout_s = (address, port), unit, timeout_s
        self._wanted = dict.fromkeys(coils, False)
        self._written: dict[int, bool] = {}
        self._refused: dict[int, int] = {}
        self._socket: socket.socket | None = None
        self._connected = False
        self._request = self._reply = b""
        self._transaction = 0
        self._due_s = float("-inf")

    @property
    def settled(self) -> bool:
        """The device has answered for every coil's present value."""
        return self._written == self._wanted and not self._request

    def set(self, values: dict[int, bool], now_s: float) -> None:
        self._wanted |= values
        self.poll(now_s)

    def poll(self, now_s: float) -> None:
        """Call every few milliseconds."""
        if not self._wanted or (now_s < self._due_s and (self._socket is None or self.settled)):
            return
        try:
            link = self._socket or self._connect(now_s)
            if self._is_connected(link) and self._is_answered(link):
                self._send_next(link, now_s)
            elif now_s > self._due_s:
                raise TimeoutError(errno.ETIMEDOUT, f"no answer within {self._timeout_s:g} s")
        except OSError as error:
            self.problem = error.strerror
            self._drop()
            self._due_s = now_s + RETRY_S

    def close(self, now_s: float) -> None:
        """Switch every coil off, waiting one time-out at most, and disconnect."""
        self._wanted = dict.fromkeys(self._wanted, False)
        for _ in range(round(self._timeout_s * 1000)):
            self.poll(now_s)
            if self.settled or self._socket is None:
                break
            select.select([self._socket], [], [], 0.001)
        self._drop()

    def _connect(self, now_s: float) -> socket.socket:
        self._socket = link = socket.socket()
        link.setblocking(False)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Closing resets the connection, so the kernel cannot deliver an old trip when the network returns.
        link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        if (code := link.connect_ex(self._peer)) not in (0, errno.EINPROGRESS):
            raise OSError(code, os.strerror(code))
        self._due_s = now_s + self._timeout_s
        return link

    def _is_connected(self, link: socket.socket) -> bool:
        if not self._connected and select.select([], [link], [], 0)[1]:
            if code := link.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(code, os.strerror(code))
            self._connected = True
        return self._connected

    def _is_answered(self, link: socket.socket) -> bool:
        if not self._request:
            return True
        try:
            received = link.recv(256)
        except BlockingIOError:
            return False
        if not received:
            raise OSError(errno.ECONNRESET, "it closed the connection")
        self._reply += received
        refused = self._reply[:2] == self._request[:2] and self._reply[7:8] == b"\x85"
        if len(self._reply) < (_EXCEPTION_BYTES if refused else _REQUEST.size):
            return False
        if not refused and self._reply != self._request:
            raise OSError(errno.EPROTO, "its answer is not the echo of the request")
        *_, coil, value = _REQUEST.unpack(self._request)
        self._written.pop(coil, None)  # the order is that of the latest writes
        self._written[coil] = bool(value)
        self._refused.pop(coil, None)
        if refused:
            self._refused[coil] = self._reply[8]
        self.problem = next(
            (f"it refuses coil {c} with exception {e}" for c, e in self._refused.items()), None
        )
        self._request = self._reply = b""
        self._due_s += REFRESH_S
        return True

    def _send_next(self, link: socket.socket, now_s: float) -> None:
        changed = [coil for coil, value in self._wanted.items() if self._written.get(coil) != value]
        if not changed and now_s < self._due_s:
            return
        coil = max(changed, key=self._wanted.__getitem__) if changed else next(iter(self._written))
        self._transaction = (self._transaction + 1) % 0x10000
        self._request = _REQUEST.pack(
            self._transaction, 0, 6, self._unit, 5, coil, 0xFF00 * self._wanted[coil]
        )
        link.send(self._request, socket.MSG_NOSIGNAL)
        self._due_s = now_s + self._timeout_s

    def _drop(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._connected = None, False
        self._request = self._reply = b""
        self._written.clear()
