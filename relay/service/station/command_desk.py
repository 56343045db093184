"""The one way of every command, from `linesel ctl`, MMS or IEC 60870-5-104.

A command is checked, put into force, stored, and only then confirmed. So a block never waits for the disk, and the
store never holds what was not in force. One that may allow more is refused unless the store can be written.
"""

import pickle
import select
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from relay.core.events import Commanded
from relay.service import standing_commands
from relay.service.command_store import CommandStore
from relay.service.command_words import spell
from relay.service.messages import Command, InForce, Order, Reset, StandingCommands
from relay.service.station.peer import Peer
from relay.service.station_link import LARGEST_MESSAGE
from settings.model import Settings

ORDER_LIFE_S = 2.0  # within the 3 s that a SCADA client commonly allows
LAST_ANSWER_S = 0.5  # for an order that was taken just before it expired
DISK_S = 5.0  # for another command's turn at the store
SHOWN_WITHIN_S = 0.2  # a client reads back at once; but its server may be what holds the snapshot up
SILENT = "the protection process is silent"
RESTARTING = "the relay is reloading or stopping"


class _RefusedError(Exception):
    """The text is the cause, as a clause."""


class CommandDesk:
    """Any thread may call it. A command that comes into force is journalled by the protection process, in its
    place among the events; `refused` is given the others. `shown` is what the servers show at present.
    """

    def __init__(
        self,
        settings: Settings,
        channel: socket.socket,
        store: CommandStore,
        refused: Callable[[Commanded], None],
        shown: Callable[[], StandingCommands | None],
    ) -> None:
        self._settings, self._channel, self._store, self._refused = settings, channel, store, refused
        self._shown = shown
        self._asking, self._storing = threading.Lock(), threading.Lock()
        self._number = 0
        self._in_force: InForce | None = None
        self._tried: StandingCommands | None = None
        self.problem: str | None = None
        """Why the store cannot be written."""

    def control(self, command: Command, peer: Peer) -> str | None:
        """None once the command is in force and stored. Otherwise why not, as a clause."""
        try:
            self._put_into_force(command, peer)
        except _RefusedError as error:
            self._refused(Commanded(0, "", peer.via, peer.name, spell(command), str(error)))
            return str(error)
        if not isinstance(command, Reset) and (cause := self._save(self._store.write)):
            return f"it is in force, but cannot be stored ({cause}), so a restart would forget it"
        until_s = time.monotonic() + SHOWN_WITHIN_S
        while self._in_force and self._shown() != self._in_force.standing and time.monotonic() < until_s:
            time.sleep(SHOWN_WITHIN_S / 50)
        return None

    def turned_away(self, peer: Peer, why: str) -> None:
        self._refused(Commanded(0, "", peer.via, peer.name, "connect", why))

    def review(self, thorough: bool) -> None:
        """Store what a reload has changed. `thorough`: also what has failed before, or has gone from the disk."""
        with suppress(_RefusedError), self._channel_within(0):
            self._hear(0, 0)
        if not self._in_force:
            return
        if thorough and self.problem:
            self._save(self._store.write)
        elif thorough or self._in_force.standing != self._tried:
            self._save(self._store.keep)

    def _put_into_force(self, command: Command, peer: Peer) -> None:
        if peer.barred:
            raise _RefusedError(peer.barred)
        with self._channel_within(ORDER_LIFE_S):
            standing = self._hear(0, time.monotonic() + ORDER_LIFE_S)
        if why := standing_commands.refusal(command, self._settings, standing):
            raise _RefusedError(why)
        if standing_commands.may_allow_more(command) and (cause := self._save(self._store.write)):
            raise _RefusedError(f"it cannot be stored ({cause})")
        with self._channel_within(ORDER_LIFE_S):
            self._number += 1
            order = Order(self._number, command, peer.via, peer.name, time.monotonic() + ORDER_LIFE_S)
            self._channel.send(pickle.dumps(order), socket.MSG_DONTWAIT | socket.MSG_NOSIGNAL)
            self._hear(order.number, order.expires_s + LAST_ANSWER_S)

    @contextmanager
    def _channel_within(self, wait_s: float) -> Iterator[None]:
        if not self._asking.acquire(timeout=wait_s):
            raise _RefusedError("another command is still waiting for the protection process")
        try:
            yield
        except OSError as error:
            raise _RefusedError(SILENT if isinstance(error, BlockingIOError) else RESTARTING) from None
        finally:
            self._asking.release()

    def _hear(self, number: int, until_s: float) -> StandingCommands:
        """The latest that protection has said, once it has obeyed the order of this number."""
        while True:
            answer = self._in_force if self._in_force and self._in_force.order >= number else None
            if select.select([self._channel], [], [], 0 if answer else max(0, until_s - time.monotonic()))[0]:
                if data := self._channel.recv(LARGEST_MESSAGE):
                    self._in_force = pickle.loads(data)
                    continue
                if not answer:
                    raise _RefusedError(RESTARTING)
            if not answer:
                raise _RefusedError(SILENT)
            return answer.standing

    def _save(self, save: Callable[[StandingCommands], None]) -> str | None:
        """Whatever is in force by now, so that the last to write has the latest. Returns the cause of a failure."""
        if not self._storing.acquire(timeout=DISK_S):
            return "the disk does not answer"
        try:
            assert self._in_force
            self._tried = self._in_force.standing
            save(self._tried)
        except OSError as error:
            self.problem = error.strerror or str(error)
            return self.problem
        else:
            self.problem = None
            return None
        finally:
            self._storing.release()
