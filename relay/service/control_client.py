"""Finds the running relay of a settings file, and gives it the words of `linesel ctl`."""

import os
import socket
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from relay.service import control_socket

PATIENCE_S = 30.0  # a station process starts at low priority, after every reload
_AGAIN_S = 0.2


class UnreachableError(Exception):
    """The text is a sentence."""


class NotRunningError(UnreachableError):
    """Nothing answers for these settings."""


def ask(settings_path: Path, directories: Sequence[Path], words: Sequence[str]) -> dict[str, Any]:
    """The relay's answer: `refusal`, and `status` where it has one. Raises UnreachableError."""
    until_s = time.monotonic() + PATIENCE_S
    while time.monotonic() < until_s:
        try:
            return _ask_once(settings_path, directories, words, until_s)
        except (ConnectionError, BlockingIOError):  # every command can be given twice
            time.sleep(_AGAIN_S)
        except (TimeoutError, ValueError):
            break
    raise UnreachableError(
        f"The relay runs, but has not answered in {PATIENCE_S:g} s. Ask for its status before you rely on anything."
    )


def _ask_once(
    settings_path: Path, directories: Sequence[Path], words: Sequence[str], until_s: float
) -> dict[str, Any]:
    hints: list[str] = []
    for link in _links(settings_path, directories, hints):
        greeting = control_socket.receive(link, until_s - time.monotonic())
        if os.path.realpath(theirs := str(greeting.get("settings"))) != os.path.realpath(settings_path):
            hints.append(f"The relay that has its storage directory runs {theirs}.")
        elif "refusal" in greeting:
            return greeting
        else:
            control_socket.send(link, {"words": list(words), "sudo_user": os.environ.get("SUDO_USER")})
            return control_socket.receive(link, PATIENCE_S)
    raise NotRunningError(" ".join([f"No running relay of {settings_path} can be reached.", *hints]))


def _links(settings_path: Path, directories: Sequence[Path], hints: list[str]) -> Iterator[socket.socket]:
    """Each socket that something listens on."""
    trusted = {0, os.geteuid()}
    for directory in directories:
        with _new_link() as link:
            try:
                trusted.add(directory.stat().st_uid)
                with control_socket.file_address(directory) as address:
                    link.connect(address)
            except PermissionError:
                hints.append(f"You may not open {directory / control_socket.FILE}: try sudo.")
            except BlockingIOError:
                raise
            except OSError:
                continue
            else:
                yield link
    with _new_link() as link:
        try:
            link.connect(control_socket.abstract_address(settings_path))
        except ConnectionRefusedError:
            return
        # Any user can take an abstract name, and could then confirm a block that no relay has heard of.
        if control_socket.peer_uid(link) in trusted:
            yield link


def _new_link() -> socket.socket:
    link = socket.socket(socket.AF_UNIX)
    link.settimeout(PATIENCE_S)
    return link
