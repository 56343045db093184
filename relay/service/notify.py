"""Tells systemd that the relay is ready, and that its protection loop still turns."""

import os
import socket
from contextlib import suppress

FEEDS_PER_TIMEOUT = 4


class SystemdNotifier:
    """Does nothing outside systemd. Takes its variables out of the environment, so no child can feed it."""

    def __init__(self) -> None:
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        timeout_us = os.environ.pop("WATCHDOG_USEC", "")
        ours = os.environ.pop("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._interval_s = (
            int(timeout_us) / 1e6 / FEEDS_PER_TIMEOUT if ours and timeout_us.isdecimal() else None
        )
        self._due_s = 0.0

    def send(self, state: str) -> None:
        if self._address:
            kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
            with suppress(OSError), socket.socket(socket.AF_UNIX, kind) as channel:
                channel.sendto(state.encode(), self._address)

    def feed(self, now_s: float) -> None:
        if self._interval_s and now_s >= self._due_s:
            self._due_s = now_s + self._interval_s
            self.send("WATCHDOG=1")
