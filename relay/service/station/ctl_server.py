"""Answers `linesel ctl`. Root and the relay's own user are operators, and no one else is let in."""

import os
import pwd
import select
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import Any

from relay.service import command_words, control_socket
from relay.service.station import ctl_status
from relay.service.station.command_desk import RESTARTING, SILENT
from relay.service.station.peer import Peer
from relay.service.station.process_image import ProcessImage
from settings.text import one_line

MOST_CLIENTS = 64
WORDS_WITHIN_S = 5.0
CATCH_UP_S = 20.0  # its first round loads the servers
LONGEST_WORD = 200  # longer than any name in the settings
_PAUSE_S = 0.1
_STRANGER = "only root and the relay's own user may use linesel ctl"


class CtlServer:
    """Each client has a thread and a few seconds, so a silent one holds up no other."""

    def __init__(self, image: ProcessImage, settings_path: str, listeners: Sequence[int]) -> None:
        self._image, self._settings_path = image, settings_path
        self._places = threading.BoundedSemaphore(MOST_CLIENTS)
        self._waiting: SimpleQueue[threading.Event] = SimpleQueue()
        self._closed = False
        for descriptor in listeners:
            threading.Thread(
                target=self._accept, args=(socket.socket(fileno=descriptor),), daemon=True
            ).start()

    @contextmanager
    def catching_up(self) -> Iterator[None]:
        """Around each round in which the station process journals and shows what protection has sent it."""
        waiting = [self._waiting.get() for _ in range(self._waiting.qsize())]
        yield
        for client in waiting:
            client.set()

    def close(self) -> None:
        self._closed = True

    def _accept(self, listener: socket.socket) -> None:
        with listener:
            listener.setblocking(False)
            while select.select([listener], [], [])[0] and not self._closed:
                try:
                    link = listener.accept()[0]
                except OSError:  # such as too many open files
                    time.sleep(_PAUSE_S)
                    continue
                self._admit(link)

    def _admit(self, link: socket.socket) -> None:
        """A stranger gets no thread, or strangers could take them all."""
        uid = control_socket.peer_uid(link)
        link.settimeout(WORDS_WITHIN_S)
        if uid not in (0, os.geteuid()):
            self._image.turned_away(Peer("ctl", _user_name(uid), _STRANGER), _STRANGER)
            with link, suppress(OSError):
                control_socket.send(link, {"settings": self._settings_path, "refusal": _STRANGER})
        elif self._places.acquire(blocking=False):
            threading.Thread(target=self._serve, args=(link, uid), daemon=True).start()
        else:
            link.close()  # it tries again

    def _serve(self, link: socket.socket, uid: int) -> None:
        try:
            with link, suppress(OSError):
                control_socket.send(link, {"settings": self._settings_path})
                try:
                    answer = self._answer(control_socket.receive(link, WORDS_WITHIN_S), uid)
                except ValueError as error:
                    answer = {"refusal": str(error)}
                if answer["refusal"] != RESTARTING:  # a hang-up has the client ask the next station process
                    control_socket.send(link, answer)
        finally:
            self._places.release()

    def _answer(self, request: dict[str, Any], uid: int) -> dict[str, Any]:
        words, sudo_user = request.get("words"), request.get("sudo_user")
        if not (isinstance(words, list) and all(isinstance(word, str) for word in words)):
            raise ValueError("A request has its words in a list.")
        refusal = None
        if words != ["status"]:
            command = command_words.parse([_as_text(word) for word in words])
            who = _user_name(uid) + (f" for {_as_text(str(sudo_user))}" if sudo_user else "")
            refusal = self._image.control(command, Peer("ctl", who))
        self._catch_up()
        if (snapshot := self._image.snapshot) and not self._image.stale:
            return {"refusal": refusal, "status": ctl_status.status(self._image, snapshot)}
        return {"refusal": SILENT if words == ["status"] else refusal}

    def _catch_up(self) -> None:
        """So that whoever is answered finds the command in the journal and on the page."""
        self._waiting.put(done := threading.Event())
        done.wait(CATCH_UP_S)


def _as_text(word: str) -> str:
    return one_line(word[:LONGEST_WORD])


def _user_name(uid: int) -> str:
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return f"user {uid}"
