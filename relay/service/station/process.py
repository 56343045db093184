"""The station process's loop."""

import pickle
import select
import socket
import time
from collections import deque
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module

import structlog

from relay.core.events import Alarm, Commanded, Event, ReclosingChanged
from relay.core.summary import describe
from relay.service import log
from relay.service.command_store import CommandStore, DiskFile
from relay.service.command_words import spell
from relay.service.knowledge_store import KnowledgeWriter
from relay.service.messages import Begin, Notice, Reset, Snapshot, StandingCommands, Stored
from relay.service.sample_ring import SampleRing
from relay.service.station import storage
from relay.service.station.certificates import CertificateWatch
from relay.service.station.command_desk import CommandDesk
from relay.service.station.ctl_server import CtlServer
from relay.service.station.journal import Journal, JournalError
from relay.service.station.process_image import ProcessImage, Server
from relay.service.station.recorder import Recorder
from relay.service.station.refusals import Refusals
from relay.service.station.server_keeper import ServerKeeper
from relay.service.station_link import KEPT_NOTICES, LARGEST_MESSAGE

TICK_S = 0.2
RETRY_S = 1.0
LOSS_SHOWN_S = 24 * 3600  # unless it is reset: every shift sees that the journal was lost
MESSAGES_A_ROUND = 200
# Key in the settings: module and class. Each is loaded only when it is set.
_SERVERS = {
    "modbus": ("modbus_status", "ModbusStatus"),
    "mms": ("mms_service", "MmsService"),
    "iec104": ("iec104_service", "Iec104Service"),
    "web": ("web", "WebPage"),
}
_log = structlog.get_logger()


def run(link: socket.socket, ring_descriptor: int) -> None:
    """Serve until the protection process hangs up."""
    if first := link.recv(LARGEST_MESSAGE):
        begin: Begin = pickle.loads(first)
        log.configure(log.LogSink(2), begin.log_json)
        station = StationProcess(link, begin, SampleRing(begin.settings, begin.rate_hz, ring_descriptor))
        while station.turn():
            pass
        station.close()


def _make_server(key: str, image: ProcessImage) -> Server:
    module, name = _SERVERS[key]
    server: Server = getattr(import_module(f"{__package__}.{module}"), name)(image)
    return server


class StationProcess:
    """Takes protection's events and snapshots to the journal, the recorder and the servers."""

    def __init__(self, link: socket.socket, begin: Begin, ring: SampleRing) -> None:
        self._link, self._begin = link, begin
        limits = begin.settings.station.storage
        folder = storage.directory(limits)
        self._refusals = Refusals()
        self._desk: CommandDesk | None = None
        if begin.order_channel is None:
            self.image = ProcessImage(begin.settings, folder)
        else:
            channel, store = socket.socket(fileno=begin.order_channel), CommandStore(DiskFile(folder))
            self._desk = desk = CommandDesk(begin.settings, channel, store, self._refusals.put, self._shown)
            self.image = ProcessImage(begin.settings, folder, desk.control, turned_away=desk.turned_away)
        self._ctl = CtlServer(self.image, begin.settings_path, begin.ctl_listeners)
        self._journal = Journal(folder / storage.JOURNAL, limits.max_events, self._journal_lost)
        self._recorder = Recorder(begin, ring, folder / storage.RECORDS)
        self._knowledge = KnowledgeWriter(folder)
        self._unstored: deque[tuple[Notice, str | None]] = deque(maxlen=KEPT_NOTICES)
        self._servers = {
            key: ServerKeeper(
                key, listener.address, listener.ports[0], partial(_make_server, key, self.image)
            )
            for key in _SERVERS
            if (listener := getattr(begin.settings.station, key))
        }
        self._certificates = CertificateWatch(begin.settings.station)
        self._retry_s = 0.0
        self._loss_shown_until_s = 0.0
        self._knowledge_comes = self._knowledge_due = False
        """A reset or a spent shot must outlive a crash: the snapshot after its event is stored at once."""
        with suppress(OSError):
            self._recorder.tidy()
            if not (folder / storage.JOURNAL).exists() and any((folder / storage.RECORDS).glob("*Z.cfg")):
                self._journal_lost(
                    "There are fault records but no journal: it was deleted, and is begun again."
                )
        if begin.order_channel is not None and not begin.ctl_listeners:
            self._set_alarm("ctl", f"linesel ctl cannot reach the relay: no socket can be made in {folder}.")
        self._tell(Stored(0))

    def turn(self) -> bool:
        """One round of the loop. False once protection has gone, or must start this process anew."""
        retry = time.monotonic() >= self._retry_s
        if retry:
            self._retry_s = time.monotonic() + RETRY_S
            with suppress(OSError):  # clients list it before there is a record
                (self.image.directory / storage.RECORDS).mkdir(parents=True, exist_ok=True)
            self._review_servers()
            if time.monotonic() > self._loss_shown_until_s:
                self._set_alarm("journal_lost", None)
        if not select.select([self._link], [], [], TICK_S)[0]:
            self._refresh()  # to show that the data has gone stale
        with self._ctl.catching_up():
            return self._serve(retry)

    def _serve(self, retry: bool) -> bool:
        linked = self._receive() and not any(server.stuck for server in self._servers.values())
        if not linked:
            self._ctl.close()  # its clients wait for the next station process
        self._review_commands(retry, ending=not linked)
        if retry or not linked or self._knowledge_due:
            self._keep_knowledge(ending=not linked)
        if retry or (self._unstored and (not linked or not self._has_alarm("journal"))):
            self._store()
        try:
            if written := self._recorder.advance(ending=not linked):
                self.image.records_made += written
                self._set_alarm("records", None)
        except OSError as error:
            self._set_alarm("records", f"A fault record could not be written: {error.strerror}.")
        return linked

    def _shown(self) -> StandingCommands | None:
        return self.image.snapshot.standing if self.image.snapshot else None

    def _review_commands(self, retry: bool, ending: bool) -> None:
        if self._desk:
            self._desk.review(thorough=retry and not ending)  # by then the store may be the next relay's
            cause = self._desk.problem
            text = f"Commands cannot be stored ({cause}), so only those that restrict are obeyed."
            self._set_alarm("commands", cause and text)
        for refusal, wall_s in self._refusals.take(time.monotonic(), ending):
            _log.warning(describe(refusal), kind="Commanded")
            self._add_own(refusal, wall_s)

    def _keep_knowledge(self, ending: bool) -> None:
        self._knowledge_due = False
        if self.image.snapshot and (knowledge := self.image.snapshot.knowledge):
            try:
                self._knowledge.keep(knowledge, time.time(), ending)
            except OSError as error:
                self._set_alarm("knowledge", f"The station knowledge could not be stored: {error.strerror}.")
            else:
                self._set_alarm("knowledge", None)

    def close(self) -> None:
        self._ctl.close()
        for server in self._servers.values():
            server.close()
        self._journal.close()

    def _receive(self) -> bool:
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
                self._note(message)
            else:
                self.image.snapshot, self.image.heard_s = message, time.monotonic()
                self._recorder.note_commands(message)
                if self._knowledge_comes:
                    self._knowledge_comes, self._knowledge_due = False, True
                self._refresh()
        return True

    def _note(self, notice: Notice) -> None:
        event = notice.event
        self.image.counts[type(event).__name__] += 1
        self._unstored.append((notice, self._recorder.note(notice)))
        self._knowledge_comes |= isinstance(event, Commanded | ReclosingChanged)
        if isinstance(event, Commanded):
            _log.info(describe(event), kind="Commanded")
            if event.command == spell(Reset()):
                self._loss_shown_until_s = 0.0

    def _refresh(self) -> None:
        for server in self._servers.values():
            server.refresh()

    def _store(self) -> None:
        entries = list(self._unstored)  # storing them may raise an alarm, which then waits for the next round
        try:
            self._journal.append(self._begin.run, entries)
        except JournalError as error:
            self._set_alarm("journal", f"Events are held in memory: {error}.")
            return
        if entries:
            self._tell(Stored(max(notice.number for notice, _ in entries)))
        stored = {notice.number for notice, _ in entries}
        self._unstored = deque(
            (entry for entry in self._unstored if entry[0].number not in stored), KEPT_NOTICES
        )
        self._set_alarm("journal", None)

    def _journal_lost(self, text: str) -> None:
        self._loss_shown_until_s = time.monotonic() + LOSS_SHOWN_S
        self._set_alarm("journal_lost", None)  # each new journal begins with why it was begun
        self._set_alarm("journal_lost", text)

    def _review_servers(self) -> None:
        for key, server in self._servers.items():
            server.review(time.monotonic())
            self._set_alarm(key, server.problem)
        if (problem := self._certificates.problem(time.monotonic())) not in self._alarm_texts():
            self._set_alarm("tls", None)
            self._set_alarm("tls", problem)
        self.image.server_problems = tuple(s.problem for s in self._servers.values() if s.problem)

    def _alarm_texts(self) -> list[str]:
        return [alarm.text for alarm in self.image.own_alarms]

    def _has_alarm(self, subject: str) -> bool:
        return any(alarm.subject == subject for alarm in self.image.own_alarms)

    def _set_alarm(self, subject: str, text: str | None) -> None:
        standing = next((alarm for alarm in self.image.own_alarms if alarm.subject == subject), None)
        if text and not standing:
            changed = Alarm(0, "", "station", subject, True, text)
            self.image.own_alarms += (changed,)
        elif standing and not text:
            changed = replace(standing, active=False)
            self.image.own_alarms = tuple(alarm for alarm in self.image.own_alarms if alarm is not standing)
        else:
            return
        (_log.warning if changed.active else _log.info)(
            "station alarm", active=changed.active, text=changed.text
        )
        self._add_own(changed, time.time())

    def _add_own(self, event: Event, wall_s: float) -> None:
        # Numbered below zero, apart from the protection process's notices.
        self._unstored.append((Notice(-time.time_ns(), event, wall_s, False), None))

    def _tell(self, message: object) -> None:
        with suppress(OSError):
            self._link.send(pickle.dumps(message), socket.MSG_DONTWAIT | socket.MSG_NOSIGNAL)
