"""The protection process's end of the link: starts the station process, feeds it, and never waits for it."""

import os
import pickle
import socket
import subprocess
import sys
import time
import uuid
from collections import deque
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from relay.core.block import Block
from relay.core.events import Commanded, Event
from relay.core.knowledge import StationKnowledge
from relay.service.command_words import spell
from relay.service.control_socket import Listeners
from relay.service.messages import Begin, Command, Notice, Snapshot, Stored
from relay.service.order_channel import OrderChannel
from relay.service.pickling import pickled
from relay.service.sample_ring import SampleRing
from relay.service.station.storage import directory
from settings.model import Settings

KEPT_NOTICES = 20_000  # while the station process is down or its disk is full
RESTART_S = 1.0
STOP_S = 5.0
POLL_S = 0.05
NOTICES_A_POLL = 8  # pickling a backlog at once would hold up the tick
LARGEST_MESSAGE = 1 << 20


class Link(Protocol):
    """What the daemon needs of `StationLink`."""

    problem: str | None

    def restart(self, settings: Settings, rate_hz: float, step_samples: int) -> None: ...

    def samples(self, block: Block) -> None: ...

    def event(self, event: Event, wall_s: float, sent: bool, knowledge: StationKnowledge | None) -> None: ...

    def snapshot(self, snapshot: Snapshot) -> None: ...

    def poll(self, now_s: float) -> list[Command]:
        """The caller obeys these before its next `snapshot`, which confirms them."""

    def close(self) -> None: ...


class StationLink:
    """Keeps the station process running and fed.

    Times are of any one monotonic clock, unless they are called `wall_s`.
    """

    def __init__(
        self,
        settings: Settings,
        rate_hz: float,
        step_samples: int,
        log_json: bool = False,
        settings_path: Path | None = None,
    ) -> None:
        self._run = uuid.uuid4().hex
        self._number = 0
        self._unsent: deque[Notice] = deque(maxlen=KEPT_NOTICES)
        self._unstored: deque[Notice] = deque(maxlen=KEPT_NOTICES)
        self._process: subprocess.Popen[bytes] | None = None
        self._socket: socket.socket | None = None
        self._orders: OrderChannel | None = None
        self._listeners = Listeners(settings_path)
        self._listeners.renew(directory(settings.station.storage))
        self._due_s = self._restart_s = float("-inf")
        self.problem: str | None = None
        """Why there is no station process, until one runs again."""
        path = str(settings_path.absolute()) if settings_path else ""
        self._begin = Begin(settings, rate_hz, step_samples, self._run, log_json, path)
        self._ring = SampleRing(settings, rate_hz)

    def restart(self, settings: Settings, rate_hz: float, step_samples: int) -> None:
        """Replace the station process for new settings. Samples count from 0 again."""
        self._hang_up()
        os.close(self._ring.descriptor)
        self._begin = replace(self._begin, settings=settings, rate_hz=rate_hz, step_samples=step_samples)
        self._ring = SampleRing(settings, rate_hz)

    def samples(self, block: Block) -> None:
        """Every block that the core is given, from its first."""
        self._ring.write(block)

    def event(
        self, event: Event, wall_s: float, sent: bool = False, knowledge: StationKnowledge | None = None
    ) -> None:
        """Kept until it is in the journal, also across a restart of the station process."""
        self._number += 1
        self._unsent.append(Notice(self._number, event, wall_s, sent, knowledge))

    def snapshot(self, snapshot: Snapshot) -> None:
        """A few a second, and after every event. Dropped if the station process is behind."""
        self._flush(NOTICES_A_POLL)
        self._send(snapshot)
        if self._orders:
            self._orders.report(snapshot.standing)

    def poll(self, now_s: float) -> list[Command]:
        """Call every tick. Returns the operators' commands."""
        self._flush(NOTICES_A_POLL)
        if now_s < self._due_s:
            return []
        self._due_s = now_s + POLL_S
        if self._process and (code := self._process.poll()) is not None:
            if self._socket:
                self.problem = f"it ended with status {code}"
                self._restart_s = now_s + RESTART_S
            self._hang_up()
            self._process = None
        if self._process is None and now_s >= self._restart_s:
            self._restart_s = now_s + RESTART_S
            self._spawn()
        self._receive()
        return self._take_orders(now_s)

    def close(self) -> None:
        """Hand over the last events and wait for the station process to store them."""
        self._listeners.close()
        if self._socket:
            self._socket.settimeout(STOP_S)
        self._hang_up()
        if self._process:
            try:
                self._process.wait(STOP_S)
            except subprocess.TimeoutExpired:
                self._process.kill()
                self._process.wait()
        os.close(self._ring.descriptor)

    def _spawn(self) -> None:
        ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, LARGEST_MESSAGE)
        ours.setblocking(False)
        our_orders, their_orders = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        listeners = self._listeners.renew(directory(self._begin.settings.station.storage))
        begin = replace(self._begin, order_channel=their_orders.fileno(), ctl_listeners=listeners)
        named = (theirs.fileno(), self._ring.descriptor)
        shared = (*named, their_orders.fileno(), *listeners)
        with theirs, their_orders:
            try:
                command = [sys.executable, "-P", "-m", "relay.service.station", *map(str, named)]
                self._process = subprocess.Popen(command, pass_fds=shared, stdin=subprocess.DEVNULL)
            except OSError as error:
                self.problem = f"it cannot be started: {error.strerror}"
                ours.close()
                our_orders.close()
                return
        with suppress(OSError):  # before it loads anything, so that it never competes with protection
            os.sched_setscheduler(self._process.pid, os.SCHED_OTHER, os.sched_param(0))
            os.setpriority(os.PRIO_PROCESS, self._process.pid, 10)
        self._socket, self._orders = ours, OrderChannel(our_orders)
        self._send(begin)
        self._unsent = deque([*self._unstored, *self._unsent], KEPT_NOTICES)
        self._unstored.clear()

    def _hang_up(self) -> None:
        self._flush(KEPT_NOTICES)
        if self._socket:
            self._socket.close()
        if self._orders:
            self._orders.close()
        self._socket = self._orders = None

    def _flush(self, most: int) -> None:
        while most and self._unsent and self._send(self._unsent[0]):
            self._unstored.append(self._unsent.popleft())
            most -= 1

    def _send(self, message: object) -> bool:
        try:
            return bool(self._socket and self._socket.send(pickled(message), socket.MSG_NOSIGNAL))
        except OSError:
            return False

    def _receive(self) -> None:
        with suppress(OSError):
            while self._socket and (data := self._socket.recv(4096)):
                self.problem = None
                stored: Stored = pickle.loads(data)
                while self._unstored and self._unstored[0].number <= stored.number:
                    self._unstored.popleft()

    def _take_orders(self, now_s: float) -> list[Command]:
        """They are journalled from here, so that none comes into force unrecorded if the station process dies."""
        orders = self._orders.take(now_s) if self._orders else []
        for order in orders:
            time_s = max(0, self._ring.end - 1) / self._begin.rate_hz
            self.event(Commanded(time_s, "", order.via, order.who, spell(order.command)), time.time())
        return [order.command for order in orders]
