"""Where `linesel ctl` finds a running relay, and how the two talk: one JSON object a line.

The relay greets with the path of its settings, the client sends its words, and the relay answers. A client that has
given up before the greeting has therefore sent nothing that could be obeyed late.

There are two ways in. The socket in the storage directory can be reached from any network namespace. The abstract
one is named for the settings file, and is there even if that file is spoilt or the disk cannot be written.
"""

import hashlib
import json
import os
import socket
import stat
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

FILE = "ctl.sock"
LONGEST_LINE = 1 << 20
_CREDENTIALS = struct.Struct("iII")  # process, user and group


def peer_uid(link: socket.socket) -> int:
    """The user at the other end, by the kernel's word."""
    uid: int = _CREDENTIALS.unpack(link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size))[
        1
    ]
    return uid


def abstract_address(settings_path: Path) -> str:
    return f"\0linesel-ctl-{hashlib.sha256(os.fsencode(os.path.realpath(settings_path))).hexdigest()}"


@contextmanager
def file_address(directory: Path) -> Iterator[str]:
    """By way of a descriptor, since a socket's path may have only 107 bytes. Raises OSError."""
    descriptor = os.open(directory, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/{FILE}"
    finally:
        os.close(descriptor)


def send(link: socket.socket, message: dict[str, Any]) -> None:
    link.sendall(json.dumps(message).encode() + b"\n", socket.MSG_NOSIGNAL)


def receive(link: socket.socket, within_s: float) -> dict[str, Any]:
    """Raises ConnectionError at a hang-up, TimeoutError, or ValueError if it is no message."""
    line, until_s = b"", time.monotonic() + within_s
    while b"\n" not in line and len(line) < LONGEST_LINE:
        if (left_s := until_s - time.monotonic()) <= 0:
            raise TimeoutError
        link.settimeout(left_s)
        if not (part := link.recv(LONGEST_LINE)):
            raise ConnectionResetError
        line += part
    with suppress(ValueError, RecursionError):
        if isinstance(message := json.loads(line), dict):
            return message
    raise ValueError("A message is one JSON object on one line.")


class Listeners:
    """The protection process holds them, so that a client waits for a station process that is only restarting."""

    def __init__(self, settings_path: Path | None) -> None:
        self._abstract_address = settings_path and abstract_address(settings_path)
        self._abstract: socket.socket | None = None
        self._file: socket.socket | None = None
        self._bound: tuple[Path, os.stat_result] | None = None

    def renew(self, directory: Path) -> tuple[int, ...]:
        """The descriptors of those that can be had. The caller holds the directory's lock."""
        if self._abstract_address and not self._abstract:
            with suppress(OSError):
                self._abstract = socket.create_server(self._abstract_address, family=socket.AF_UNIX)
        if not self._is_ours(path := directory / FILE):
            self._close_file()
            with suppress(OSError):
                self._bind(path)
        return tuple(listener.fileno() for listener in (self._file, self._abstract) if listener)

    def close(self) -> None:
        self._close_file()
        if self._abstract:
            self._abstract.close()
        self._abstract = None

    def _bind(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)  # what a killed relay has left
        with file_address(path.parent) as address:
            self._file = socket.create_server(address, family=socket.AF_UNIX)
        self._bound = path, path.stat()
        path.chmod(stat.S_IRUSR | stat.S_IWUSR)

    def _is_ours(self, path: Path) -> bool:
        with suppress(OSError):
            return self._bound is not None and os.path.samestat(path.stat(), self._bound[1])
        return False

    def _close_file(self) -> None:
        if self._bound and self._is_ours(self._bound[0]):
            with suppress(OSError):
                self._bound[0].unlink()
        if self._file:
            self._file.close()
        self._file = self._bound = None
