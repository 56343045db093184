"""The station process's loop."""

import pickle
import select
import socket
import time
from collections import deque
from contextlib import suppress
from dataclasses import replace
from importlib import import_module

import structlog

from relay.core.events import Alarm
from relay.service import log
from relay.service.messages import Begin, Notice, Snapshot, Stored
from relay.service.sample_ring import SampleRing
from relay.service.station import storage
from relay.service.station.board import Board, Server
from relay.service.station.journal import Journal, JournalError
from relay.service.station.recorder import Recorder
from relay.service.station_link import KEPT_NOTICES, LARGEST_MESSAGE

TICK_S = 0.2
RETRY_S = 1.0
MESSAGES_A_ROUND = 200
# Key in the settings: module and class. Each is loaded only when it is set.
_SERVERS = {
    "modbus": ("modbus_status", "ModbusStatus"),
    "mms": ("mms_service", "MmsService"),
    "web": ("web", "WebPage"),
}
_log = structlog.get_logger()


def run(link: socket.socket, ring_descriptor: int) -> None:
    """Serve until the protection process hangs up."""
    if first := link.recv(LARGEST_MESSAGE):
        begin: Begin = pickle.loads(first)
        log.configure(log.Sink(2), begin.log_json)
        station = Station(link, begin, SampleRing(begin.settings, begin.rate_hz, ring_descriptor))
        while station.turn():
            pass
        station.close()


class Station:
    def __init__(self, link: socket.socket, begin: Begin, ring: SampleRing) -> None:
        self._link, self._begin = link, begin
        limits = begin.settings.station.storage
        self.board = Board(begin.settings, storage.directory(limits), self._tell)
        self._journal = Journal(self.board.directory / storage.JOURNAL, limits.max_events)
        self._recorder = Recorder(begin, ring, self.board.directory / storage.RECORDS)
        self._unstored: deque[tuple[Notice, str | None]] = deque(maxlen=KEPT_NOTICES)
        self._servers: dict[str, Server] = {}
        self._retry_s = 0.0
        with suppress(OSError):
            self._recorder.tidy()
        self._tell(Stored(0))

    def turn(self) -> bool:
        """One round of the loop. False once the protection process has gone."""
        retry = time.monotonic() >= self._retry_s
        if retry:
            self._retry_s = time.monotonic() + RETRY_S
            self._start_servers()
        linked = self._receive()
        if self._unstored and (retry or not linked or not self._has_alarm("journal")):
            self._store()
        try:
            if written := self._recorder.advance(ending=not linked):
                self.board.records_made += written
                self._set_alarm("records", None)
        except OSError as error:
            self._set_alarm("records", f"A fault record could not be written: {error.strerror}.")
        return linked

    def close(self) -> None:
        for server in self._servers.values():
            server.close()
        self._journal.close()

    def _receive(self) -> bool:
        if not select.select([self._link], [], [], TICK_S)[0]:
            self._refresh()  # to show that the data has gone stale
        for _ in range(MESSAGES_A_ROUND):
            try:
                data = self._link.recv(LARGEST_MESSAGE, socket.MSG_DONTWAIT)
            except BlockingIOError:
                break
            except ConnectionResetError:  # it hung up with answers of ours unread; its messages follow
                continue
            if not data:
                return False
            message: Notice | Snapshot = pickle.loads(data)
            if isinstance(message, Notice):
                self.board.counts[type(message.event).__name__] += 1
                self._unstored.append((message, self._recorder.note(message)))
            else:
                self.board.snapshot, self.board.heard_s = message, time.monotonic()
                self._refresh()
        return True

    def _refresh(self) -> None:
        for server in self._servers.values():
            server.refresh()

    def _store(self) -> None:
        try:
            self._journal.append(self._begin.run, self._unstored)
        except JournalError as error:
            self._set_alarm("journal", f"Events are held in memory: {error}.")
            return
        self._tell(Stored(max(notice.number for notice, _ in self._unstored)))
        self._unstored.clear()
        self._set_alarm("journal", None)

    def _start_servers(self) -> None:
        for key, (module, name) in _SERVERS.items():
            listener = getattr(self._begin.settings.station, key)
            if listener is None or key in self._servers:
                continue
            try:
                self._servers[key] = getattr(import_module(f"{__package__}.{module}"), name)(self.board)
            except OSError as error:
                place = f"{listener.address}:{listener.port}"
                self._set_alarm(key, f"The {key} server cannot listen on {place}: {error.strerror or error}.")
            else:
                self._set_alarm(key, None)

    def _has_alarm(self, subject: str) -> bool:
        return any(alarm.subject == subject for alarm in self.board.own_alarms)

    def _set_alarm(self, subject: str, text: str | None) -> None:
        standing = next((alarm for alarm in self.board.own_alarms if alarm.subject == subject), None)
        if text and not standing:
            changed = Alarm(0, "", "station", subject, True, text)
            self.board.own_alarms += (changed,)
        elif standing and not text:
            changed = replace(standing, active=False)
            self.board.own_alarms = tuple(alarm for alarm in self.board.own_alarms if alarm is not standing)
        else:
            return
        (_log.warning if changed.active else _log.info)(
            "station alarm", active=changed.active, text=changed.text
        )
        # Numbered below zero, apart from the protection process's notices.
        self._unstored.append((Notice(-time.time_ns(), changed, time.time(), False), None))

    def _tell(self, message: object) -> None:
        with suppress(OSError):
            self._link.send(pickle.dumps(message), socket.MSG_DONTWAIT | socket.MSG_NOSIGNAL)
