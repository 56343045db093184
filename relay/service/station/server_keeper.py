"""Starts one of the station's servers, asks it as a client would, and starts it again when it falls silent."""

import socket
import threading
from collections.abc import Callable
from functools import partial

from relay.service.station.process_image import Server
from settings.station import LOOPBACK

ASK_EVERY_S = 10.0
ANSWER_WITHIN_S = 3.0  # what a SCADA client commonly allows
MOST_MISSES = 3  # in a row: this process runs at low priority, so one late answer means nothing
RESTART_AGAIN_S = 600.0  # if a restart has not helped. Each one costs the clients' buffered reports.
CLOSE_WITHIN_S = 15.0
_EVERY_ADDRESS = "0.0.0.0"


class _Errand(threading.Thread):
    """A call that may wait on a broken server, and so must not hold up the journal."""

    def __init__(self, call: Callable[[], None], now_s: float) -> None:
        super().__init__(daemon=True)
        self._call = call
        self.began_s = now_s
        self.failure: str | None = None
        self.start()

    def run(self) -> None:
        try:
            self._call()
        except Exception as error:
            self.failure = _cause(error)


class ServerKeeper:
    """No failure of its server escapes it: each becomes `problem`. Times are of one monotonic clock."""

    def __init__(self, name: str, address: str, port: int, make: Callable[[], Server]) -> None:
        self._name, self._place, self._make = name, f"{address}:{port}", make
        self._address = LOOPBACK if address == _EVERY_ADDRESS else address
        self._server: Server | None = None
        self._asking: _Errand | None = None
        self._closing: _Errand | None = None
        self._ask_s = self._restart_s = self._now_s = float("-inf")
        self._misses = 0
        self.problem: str | None = None
        """A sentence, which stands until the server has answered."""

    @property
    def stuck(self) -> bool:
        """The server cannot even be closed, so only a new process frees its port."""
        return self._closing is not None and self._now_s - self._closing.began_s > CLOSE_WITHIN_S

    def review(self, now_s: float) -> None:
        """Call about once a second. It never waits for the server."""
        self._now_s = now_s
        if self._closing and self._closing.is_alive():
            return
        self._closing = None
        if self._server is None:
            self._start()
        elif self._asking is None:
            if now_s >= self._ask_s:
                self._asking = _Errand(partial(self._ask, self._server), now_s)
        elif not self._asking.is_alive():
            failure, self._asking = self._asking.failure, None
            if failure:
                self._missed(failure)
            else:
                self._answered()

    def refresh(self) -> None:
        """The image has changed."""
        if self._server:
            try:
                self._server.refresh()
            except Exception as error:  # it would go on showing old values as good
                self.problem = f"The {self._name} server cannot show the relay's state: {_cause(error)}."
                self._give_up()

    def close(self) -> None:
        if self._server:
            self._server.close()

    def _start(self) -> None:
        try:
            self._server = self._make()
        except Exception as error:
            failed = "listen" if isinstance(error, OSError) else "start"
            self.problem = f"The {self._name} server cannot {failed} on {self._place}: {_cause(error)}."
        self._ask_s, self._misses = self._now_s, 0

    def _ask(self, server: Server) -> None:
        with socket.socket() as own:  # an address that this host has lost may now be another's
            own.bind((self._address, 0))
        server.ask(self._address, ANSWER_WITHIN_S)

    def _answered(self) -> None:
        self.problem, self._misses = None, 0
        self._ask_s, self._restart_s = self._now_s + ASK_EVERY_S, self._now_s

    def _missed(self, cause: str) -> None:
        self._misses += 1
        if self._misses < MOST_MISSES:
            return
        self.problem = f"The {self._name} server on {self._place} does not answer: {cause}."
        self._ask_s = self._now_s + ASK_EVERY_S
        if self._now_s >= self._restart_s:
            self._restart_s = self._now_s + RESTART_AGAIN_S
            self._give_up()

    def _give_up(self) -> None:
        assert self._server
        self._closing = _Errand(self._server.close, self._now_s)
        self._server = self._asking = None


def _cause(error: Exception) -> str:
    text = (
        (error.strerror or str(error)) if isinstance(error, OSError) else f"{type(error).__name__}: {error}"
    )
    return text.rstrip(". \n")
