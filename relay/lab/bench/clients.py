"""SCADA and a browser, polling the relay's servers."""

import errno
import http.client
import os
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import closing
from itertools import cycle, islice
from typing import Any

from protocols.mms.client import IedClient
from protocols.modbus.reads import read_registers
from relay.lab.bench.iec104_master import interrogations
from settings.station import LOOPBACK

STATION = {"mms": {"port": 102}, "modbus": {"port": 502}, "web": {"port": 8080}}
EVERY_SERVER = STATION | {"iec104": {"port": 2404, "common_address": 1}}
POLL_S = 0.1
POLLS_A_CONNECTION = 100  # then the client connects again, which shows what a server keeps of the old one
ANSWER_WITHIN_S = 5.0
UP_WITHIN_S = 30.0
_PAGES = ["/api/status"] * 9 + ["/metrics"]


def _mms_polls() -> Iterator[object]:
    with closing(IedClient(LOOPBACK, STATION["mms"]["port"], ANSWER_WITHIN_S)) as client:
        while True:
            yield client.read_dataset("LINESELPROT/LLN0.Measures")


def _modbus_polls() -> Iterator[object]:
    with socket.create_connection((LOOPBACK, STATION["modbus"]["port"]), ANSWER_WITHIN_S) as link:
        while True:
            yield read_registers(link, 200, 120)


def _web_polls() -> Iterator[object]:
    for path in cycle(_PAGES):
        with closing(http.client.HTTPConnection(LOOPBACK, STATION["web"]["port"], ANSWER_WITHIN_S)) as link:
            link.request("GET", path)
            response = link.getresponse()
            body = response.read()
        if response.status != http.client.OK:
            raise OSError(errno.EPROTO, f"{path} gives status {response.status}")
        yield body


def _iec104_polls() -> Iterator[object]:
    server = EVERY_SERVER["iec104"]
    with socket.create_connection((LOOPBACK, server["port"]), ANSWER_WITHIN_S) as link:
        yield from interrogations(link, server["common_address"])


_POLLS: dict[str, Callable[[], Iterator[object]]] = {
    "mms": _mms_polls,
    "modbus": _modbus_polls,
    "web": _web_polls,
    "iec104": _iec104_polls,
}


def _session(server: str) -> Iterator[object]:
    while True:
        yield from islice(_POLLS[server](), POLLS_A_CONNECTION)


def failures(figures: Mapping[str, Any]) -> Iterator[str]:
    """A sentence for each client that went unanswered, by `PollingClients.figures`."""
    for name, answers in figures.get("client_answers", {}).items():
        if misses := figures["client_misses"][name]:
            cause = figures["client_errors"][name]
            yield f"The {name} client had no answer to {misses} of {misses + answers} polls: {cause}."
        elif not answers:
            yield f"The {name} client never polled."


class PollingClients:
    """One client of each server. Within `with` they poll in a thread, and count what comes of it."""

    def __init__(self, servers: Collection[str] = STATION, poll_s: float = POLL_S, idle: bool = True) -> None:
        """`idle`: the thread stands in for other machines, and must not take a core from the relay."""
        self._servers, self._poll_s, self._idle = servers, poll_s, idle
        self.answers: Counter[str] = Counter(dict.fromkeys(servers, 0))
        self.misses: Counter[str] = Counter(dict.fromkeys(servers, 0))
        self.causes: dict[str, str] = {}
        """Of each client's first miss."""
        self._sessions = {name: _session(name) for name in servers}
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    @property
    def figures(self) -> dict[str, object]:
        return {"client_answers": self.answers, "client_misses": self.misses, "client_errors": self.causes}

    def await_servers(self) -> dict[str, str]:
        """Until each has answered once. Returns why those that never did have not."""
        until_s, waiting = time.monotonic() + UP_WITHIN_S, dict.fromkeys(self._servers, "")
        while True:
            waiting = {name: cause for name in waiting if (cause := self._poll(name))}
            if not waiting or time.monotonic() > until_s:
                return waiting
            time.sleep(POLL_S)

    def poll_each(self) -> None:
        for name in self._servers:
            if cause := self._poll(name):
                self.misses[name] += 1
                self.causes.setdefault(name, cause)
            else:
                self.answers[name] += 1

    def __enter__(self) -> None:
        self.await_servers()  # one that never comes up then shows in the misses
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self._sessions.clear()  # which closes their connections

    def _run(self) -> None:
        if self._idle:
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
        while not self._stop.wait(self._poll_s):
            self.poll_each()

    def _poll(self, name: str) -> str | None:
        """Why there was no answer. The next poll then connects again."""
        try:
            next(self._sessions[name])
        except (OSError, http.client.HTTPException) as error:
            self._sessions[name] = _session(name)
            return getattr(error, "strerror", None) or str(error) or type(error).__name__
        return None
