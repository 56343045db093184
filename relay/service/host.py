"""All that the protection process takes from its machine. A simulation gives it another."""

import errno
import gc
import hashlib
import signal
import socket
import time
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from structlog.typing import FilteringBoundLogger

from protocols.link import Port, Transmitter
from protocols.modbus.coils import Connection, TcpConnection
from relay.service import log
from relay.service.command_store import CommandStore, DiskFile
from relay.service.ports import Ports, ReceivePorts
from relay.service.station.storage import StorageLock
from relay.service.station_link import Link, StationLink
from settings.model import Settings
from settings.process_bus import ProcessBus


class Claim(Protocol):
    """A name that is this process's until every claim to it is closed."""

    def close(self) -> None: ...


class Host:
    """Clocks, network, log and the station process, as Linux gives them."""

    def __init__(self, settings_path: Path | None = None) -> None:
        """`linesel ctl` knows the relay by the path of its settings."""
        self._settings_path = settings_path
        self._sink = log.LogSink(2)
        self._claims: list[tuple[str, socket.socket]] = []

    def monotonic(self) -> float:
        return time.monotonic()

    def wall(self) -> float:
        return time.time()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def catch_signals(self, handle: Callable[[int], None]) -> None:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda caught, _: handle(caught))

    def logger(self, as_json: bool) -> FilteringBoundLogger:
        return log.configure(self._sink, as_json)

    def flush_log(self) -> None:
        self._sink.flush()

    def receive_ports(self, settings: ProcessBus) -> Ports:
        """Raises LinkError."""
        return ReceivePorts(settings)

    def transmitter(self, interface: str) -> Port:
        """Raises LinkError."""
        return Transmitter(interface)

    def connect(self, peer: tuple[str, int]) -> Connection:
        """Raises OSError."""
        return TcpConnection(peer)

    def station_link(self, settings: Settings, rate_hz: float, step_samples: int, log_json: bool) -> Link:
        return StationLink(settings, rate_hz, step_samples, log_json, self._settings_path)

    def command_store(self, directory: Path) -> CommandStore:
        return CommandStore(DiskFile(directory))

    def storage_lock(self) -> StorageLock:
        return StorageLock()

    def claim(self, kind: str, name: str) -> Claim | None:
        """None if another process has it. An abstract socket belongs to the host's network, and any exit frees it."""
        address = f"\0linesel-{kind}-{hashlib.sha256(name.encode()).hexdigest()}"
        self._claims = [(held, claim) for held, claim in self._claims if claim.fileno() >= 0]
        claim = next((claim.dup() for held, claim in self._claims if held == address), None) or _bound(
            address
        )
        if claim:
            self._claims.append((address, claim))
        return claim

    def collect_garbage(self, thorough: bool = False) -> None:
        """`thorough`: also among the long-lived objects, which are then left out of the quick collections."""
        if thorough:
            gc.unfreeze()
        gc.collect()
        if thorough:
            gc.freeze()


def _bound(address: str) -> socket.socket | None:
    claim = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
    try:
        claim.bind(address)
    except OSError as error:
        claim.close()
        if error.errno != errno.EADDRINUSE:
            raise
        return None
    return claim
