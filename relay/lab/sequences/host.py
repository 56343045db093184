"""The machine under one run of the daemon: a clock that the simulation sets, and no sockets."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import structlog
from structlog.typing import EventDict, FilteringBoundLogger

from protocols.ethernet import Frames
from protocols.link import LinkError
from protocols.modbus.coils import Connection
from relay.lab.sequences.conditions import Conditions
from relay.lab.sequences.settings_file import INTERFACE
from relay.lab.sequences.station import EPOCH_S, SimulatedStation
from relay.service.command_store import CommandStore
from relay.service.host import Host
from relay.service.ports import LEAST_BUFFER_S
from relay.service.process_bus.sorter import Arrivals
from relay.service.process_bus.supervision import AlarmSupervisor
from relay.service.station.storage import StorageLock
from settings.model import Settings
from settings.process_bus import ProcessBus


class SimulatedHost(Host):
    """It lasts as long as one process."""

    def __init__(
        self,
        clock: Callable[[], float],
        conditions: Conditions,
        wire: Callable[[bytes], None],
        connect: Callable[[], Connection],
        station: SimulatedStation,
    ) -> None:
        self._clock, self._conditions, self._wire, self._connect = clock, conditions, wire, connect
        self._station = station
        self._ports: list[_Ports] = []
        self._locks: list[StorageLock] = []
        self._slept_s = 0.0
        self.log: list[str] = []

    def deliver(self, sv: Frames | None, goose: Frames | None) -> None:
        for ports in self._ports if not self._conditions.holds("link_down") else ():
            ports.put(sv, goose)

    def end_process(self) -> None:
        """Let go of what the kernel would."""
        for lock in self._locks:
            lock.release()

    def monotonic(self) -> float:
        return max(self._clock(), self._slept_s)

    def wall(self) -> float:
        return EPOCH_S + self.monotonic()

    def sleep(self, seconds: float) -> None:
        self._slept_s = self.monotonic() + seconds

    def catch_signals(self, handle: Callable[[int], None]) -> None:
        """The simulation calls the daemon itself."""

    def logger(self, as_json: bool) -> FilteringBoundLogger:
        wrapper = structlog.make_filtering_bound_logger(logging.INFO)
        log: FilteringBoundLogger = structlog.wrap_logger(
            structlog.ReturnLogger(), [self._keep], wrapper
        ).bind()
        return log

    def _keep(self, _logger: object, _level: str, entry: EventDict) -> str:
        self.log.append(entry["event"])
        return ""

    def flush_log(self) -> None:
        """Nothing waits."""

    def receive_ports(self, settings: ProcessBus) -> "_Ports":
        _check_interfaces(*settings.interfaces)
        self._ports.append(_Ports(self.monotonic, self._conditions, self._ports.remove))
        return self._ports[-1]

    def transmitter(self, interface: str) -> "_Transmitter":
        _check_interfaces(interface)
        return _Transmitter(self._conditions, self._wire)

    def connect(self, peer: tuple[str, int]) -> Connection:
        return self._connect()

    def station_link(
        self, settings: Settings, rate_hz: float, step_samples: int, log_json: bool
    ) -> SimulatedStation:
        self._station.restart(settings, rate_hz, step_samples)
        return self._station

    def command_store(self, directory: Path) -> CommandStore:
        return CommandStore(self._station.command_file)

    def storage_lock(self) -> StorageLock:
        self._locks.append(StorageLock())
        return self._locks[-1]

    def claim(self, kind: str, name: str) -> "_Claim":
        return _Claim()

    def collect_garbage(self, thorough: bool = False) -> None:
        """The simulation's own collector runs."""


class _Ports:
    """Like the kernel's rings, they hold only what came since they were opened, and drop the newest when full."""

    def __init__(
        self, clock: Callable[[], float], conditions: Conditions, closed: Callable[["_Ports"], None]
    ) -> None:
        self._clock, self._conditions, self._closed = clock, conditions, closed
        self._sv: list[tuple[int, Frames]] = []
        self._goose: list[tuple[int, Frames]] = []
        self._overflowed = False

    def put(self, sv: Frames | None, goose: Frames | None) -> None:
        if sv and self._sv and sv.times_s[0] - self._sv[0][1].times_s[0] > LEAST_BUFFER_S:
            self._overflowed = True
        elif sv:
            self._sv.append((0, sv))
        if goose:
            self._goose.append((0, goose))

    def take(self) -> tuple[Arrivals, Arrivals, float]:
        return self._sv, self._goose, self._clock()

    def holds(self, frames: int) -> bool:
        return sum(len(batch) for _, batch in self._sv) >= frames

    def release(self) -> None:
        self._sv, self._goose = [], []

    @contextmanager
    def overheard(self) -> Iterator[tuple[Iterator[bytes], list[bytes]]]:
        yield iter(()), []

    def review(self, supervisor: AlarmSupervisor, now_s: float) -> None:
        if self._conditions.holds("link_down"):
            supervisor.note("link_down", INTERFACE, now_s)
        if self._overflowed:
            supervisor.note("frames_dropped", INTERFACE, now_s)
        self._overflowed = False

    def close(self) -> None:
        self._closed(self)


class _Transmitter:
    def __init__(self, conditions: Conditions, wire: Callable[[bytes], None]) -> None:
        self.interface, self.address = INTERFACE, bytes([2, 0, 0, 0, 0, 9])
        self.problem: str | None = None
        self._conditions, self._wire = conditions, wire

    def send(self, frame: bytes) -> bool:
        failing = self._conditions.holds("link_down") or self._conditions.holds("goose_unsent")
        self.problem = "Network is down" if failing else None
        if not failing:
            self._wire(frame)
        return not failing

    def close(self) -> None:
        self._wire = lambda frame: None


class _Claim:
    """The relay is alone on its host."""

    def close(self) -> None:
        """There is nothing to free."""


def _check_interfaces(*names: str) -> None:
    for name in names:
        if name != INTERFACE:
            raise LinkError(f"There is no network interface {name!r}: name one of {INTERFACE}.")
