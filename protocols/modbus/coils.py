"""Holds a remote device's outputs at wanted values, without ever blocking.

A value is written until the device has confirmed it. Only the present value is ever written, so a command that
has been taken back cannot go out late. Not pymodbus's client: that blocks or needs a thread, and repeats the
old request after a time-out.
"""

import errno
import math
import os
import select
import socket
import struct
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol

from protocols.modbus import writes

REFRESH_S = 1.0  # the longest time without a request, so that a dead device is noticed before it is needed
# A failure is tried again at once, and then after pauses that double up to a limit.
FIRST_PAUSE_S = 0.005
COMMAND_PAUSE_S = 0.04  # the limit while an output is to go on, or may still be on
IDLE_PAUSE_S = 0.5
BUSY_POLL_S = 0.001


class Connection(Protocol):
    """A stream to the device that never blocks. All but `close` raise OSError."""

    def is_established(self) -> bool: ...

    def receive(self) -> bytes:
        """Empty once the device has hung up. Raises BlockingIOError while there is nothing."""

    def send(self, request: bytes) -> None: ...

    def close(self) -> None: ...


class TcpConnection:
    """The `Connection` over TCP."""

    def __init__(self, peer: tuple[str, int]) -> None:
        self._socket = link = socket.socket()
        link.setblocking(False)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Closing resets the connection, so the kernel cannot deliver an old trip when the network returns.
        link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        if (code := link.connect_ex(peer)) not in (0, errno.EINPROGRESS):
            link.close()
            raise OSError(code, os.strerror(code))

    def is_established(self) -> bool:
        if not select.select([], [self._socket], [], 0)[1]:
            return False
        if code := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise OSError(code, os.strerror(code))
        return True

    def receive(self) -> bytes:
        return self._socket.recv(256)

    def send(self, request: bytes) -> None:
        self._socket.send(request, socket.MSG_NOSIGNAL)

    def close(self) -> None:
        self._socket.close()


@dataclass(slots=True)
class _Retry:
    failures: int = 0
    failed_s: float = -math.inf

    def fail(self, now_s: float) -> None:
        self.failures, self.failed_s = min(self.failures + 1, 32), now_s

    def due_s(self, urgent: bool) -> float:
        if self.failures < 2:
            return -math.inf
        pause_s: float = FIRST_PAUSE_S * 2 ** (self.failures - 2)
        return self.failed_s + min(pause_s, COMMAND_PAUSE_S if urgent else IDLE_PAUSE_S)


@dataclass(slots=True)
class _Cell:
    """A coil, or a register."""

    address: int
    retry: _Retry
    wanted: int = 0
    confirmed: int = 0
    """What the device last took."""
    maybe_on: int = 0
    """Bits that have been sent as on, and not been confirmed as off since."""
    unsure: bool = True
    """The device may hold something else than it has confirmed."""
    refusal: str | None = None

    @property
    def rank(self) -> int:
        """Switching on comes first, then switching off, then making sure; 0 needs nothing."""
        if self.wanted & ~self.confirmed:
            return 3
        return 2 if self.maybe_on & ~self.wanted else int(self.unsure)

    @property
    def urgent(self) -> bool:
        return bool(self.wanted or self.maybe_on)


class CoilClient:
    """Every coil is off until set. Times are of any one monotonic clock.

    With a register function, coil n is bit n % `per_register` of register `first_register` + n // `per_register`.
    """

    def __init__(
        self,
        address: str,
        port: int,
        unit: int,
        coils: Iterable[int],
        timeout_s: float,
        function: writes.WriteFunction = 5,
        first_register: int = 0,
        per_register: int = 16,
        connect: Callable[[tuple[str, int]], Connection] = TcpConnection,
    ) -> None:
        self._open = connect
        self._peer, self._unit, self._timeout_s, self._function = (address, port), unit, timeout_s, function
        first, size = (first_register, per_register) if function in writes.REGISTER_FUNCTIONS else (0, 1)
        cells: dict[int, _Cell] = {}
        self._bits: dict[int, tuple[_Cell, int]] = {}
        for coil in coils:
            if (at := first + coil // size) > 0xFFFF:
                raise ValueError(f"Coil {coil} would lie in register {at}; the last one is 65535.")
            self._bits[coil] = cells.setdefault(at, _Cell(at, _Retry())), 1 << coil % size
        self._cells = list(cells.values())
        """The one longest unwritten first."""
        self._connection: Connection | None = None
        self._connected = False
        self._reconnect = _Retry()
        self._link_problem: str | None = None
        self._request = self._answer = b""
        self._asked: tuple[_Cell, int] | None = None
        self._transaction = 0
        self._timeout_at_s = self._refresh_s = self._doubted_s = -math.inf
        self.due_s = -math.inf if cells else math.inf
        """When `poll` next has something to do."""

    @property
    def problem(self) -> str | None:
        """Why some coil cannot be written, until it can again."""
        return self._link_problem or next((cell.refusal for cell in self._cells if cell.refusal), None)

    @property
    def settled(self) -> bool:
        """The device has confirmed every coil's present value."""
        return not (self._asked or any(cell.rank for cell in self._cells))

    def is_on(self, coil: int) -> bool:
        """By the device's own word."""
        cell, bit = self._bits[coil]
        return bool(cell.confirmed & bit)

    def set(self, values: Mapping[int, bool], now_s: float) -> None:
        for coil, on in values.items():
            cell, bit = self._bits[coil]
            if on != bool(cell.wanted & bit):
                cell.wanted ^= bit
                cell.retry.failures = self._reconnect.failures = 0
                self.due_s = -math.inf
        self.poll(now_s)

    def poll(self, now_s: float) -> None:
        """Call at `due_s`, or more often."""
        if now_s < self.due_s and not (self._connection and (self._asked or not self._connected)):
            return
        try:
            link = self._connection or self._connect(now_s)
            if self._is_connected(link) and self._is_answered(link, now_s):
                self._send_next(link, now_s)
            elif now_s > self._timeout_at_s:
                raise TimeoutError(errno.ETIMEDOUT, f"no answer within {self._timeout_s:g} s")
            else:  # a device that has been away is not worth waking for, unless there is a command for it
                slow = self._link_problem and not any(cell.urgent for cell in self._cells)
                self.due_s = now_s + (COMMAND_PAUSE_S if slow else BUSY_POLL_S)
        except OSError as error:
            self._link_problem = error.strerror
            self._drop(now_s)

    def close(self, now_s: float, sleep: Callable[[float], None] = time.sleep) -> None:
        """Switch off every coil that may be on, trying for one time-out at most, and disconnect."""
        until_s = now_s + self._timeout_s
        if any(cell.urgent for cell in self._cells):  # one that was never used must not write at all
            self.set(dict.fromkeys(self._bits, False), now_s)
        while any(cell.urgent for cell in self._cells) and now_s < until_s:
            sleep(BUSY_POLL_S)
            self.poll(now_s := now_s + BUSY_POLL_S)
        self._drop(now_s)

    def _connect(self, now_s: float) -> Connection:
        self._connection = link = self._open(self._peer)
        self._timeout_at_s = now_s + self._timeout_s
        return link

    def _is_connected(self, link: Connection) -> bool:
        self._connected = self._connected or link.is_established()
        return self._connected

    def _is_answered(self, link: Connection, now_s: float) -> bool:
        if not self._asked:
            return True
        try:
            received = link.receive()
        except BlockingIOError:
            return False
        if not received:
            raise OSError(errno.ECONNRESET, "it closed the connection")
        self._answer += received
        if (code := writes.outcome(self._request, self._answer)) is None:
            return False
        cell, value = self._asked
        if code == writes.CONFIRMED:
            cell.confirmed = cell.maybe_on = value
            cell.unsure, cell.refusal, cell.retry.failures = False, None, 0
        else:
            cell.refusal = writes.refusal(self._function, cell.address, code)
            cell.retry.fail(now_s)
        self._asked, self._link_problem, self._reconnect.failures = None, None, 0
        return True

    def _send_next(self, link: Connection, now_s: float) -> None:
        waiting = [(cell, cell.retry.due_s(cell.urgent)) for cell in self._cells if cell.rank]
        ready = [cell for cell, due_s in waiting if due_s <= now_s]
        if not ready and now_s < self._refresh_s:
            self.due_s = min([self._refresh_s, *(due_s for _, due_s in waiting)])
            return
        cell = max(ready, key=lambda cell: cell.rank, default=self._cells[0])
        self._cells.remove(cell)
        self._cells.append(cell)
        self._transaction = (self._transaction + 1) % 0x10000
        self._request = writes.request(
            self._transaction, self._unit, self._function, cell.address, cell.wanted
        )
        self._asked, self._answer = (cell, cell.wanted), b""
        cell.confirmed &= cell.wanted
        cell.maybe_on |= cell.wanted
        cell.unsure = True
        link.send(self._request)
        self._timeout_at_s, self._refresh_s = now_s + self._timeout_s, now_s + REFRESH_S
        self.due_s = now_s + BUSY_POLL_S

    def _drop(self, now_s: float) -> None:
        if self._connection:
            self._connection.close()
        if self._asked:  # it may be this very request that the device hangs up on
            self._asked[0].retry.fail(now_s)
        self._connection, self._connected, self._asked = None, False, None
        # The device may have restarted. One that hangs up after every answer must still come to rest.
        if doubt_all := now_s - self._doubted_s > REFRESH_S:
            self._doubted_s = now_s
        for cell in self._cells:
            cell.unsure |= doubt_all or cell.urgent
        self._reconnect.fail(now_s)
        self.due_s = max(now_s, self._reconnect.due_s(any(cell.urgent for cell in self._cells)))
