"""Where commands leave the relay: the trip GOOSE and the Modbus coils."""

import math
import time

from protocols.modbus.coils import CoilClient
from relay.service.process_bus.supervision import AlarmSupervisor
from relay.service.protection import OutputState
from relay.service.trip_goose import TripPublisher
from settings.model import Settings

BUSY_POLL_S = 0.001  # while a coil's write is under way


def _wiring(settings: Settings) -> object:
    bus, coils = settings.process_bus, [(f.name, f.trip_coil, f.close_coil) for f in settings.feeders]
    return bus and (bus.interfaces, bus.trip_goose), settings.station.remote_io, settings.armed, coils


class Outputs:
    def __init__(self, settings: Settings, commands: OutputState) -> None:
        """Raises LinkError."""
        self._settings = settings
        bus, device = settings.process_bus, settings.station.remote_io
        self._goose = self._coils = None
        if bus and bus.trip_goose and settings.feeders:
            names = [feeder.name for feeder in settings.feeders]
            self._goose = TripPublisher(bus.interfaces, bus.trip_goose, names, commands)
        self._trip_coils = {f.trip_coil: f.name for f in settings.feeders if f.trip_coil is not None}
        self._close_coils = {f.close_coil: f.name for f in settings.feeders if f.close_coil is not None}
        if device and settings.armed:  # an alarm-only relay does not write at all, not even "off"
            coils = [*self._trip_coils, *self._close_coils]
            self._coils = CoilClient(device.address, device.port, device.unit, coils, device.timeout_s)

    def serves(self, settings: Settings) -> bool:
        """These settings need the same outputs, so the GOOSE's counters can run on."""
        return _wiring(settings) == _wiring(self._settings)

    def drive(self, commands: OutputState) -> None:
        if self._goose:
            self._goose.drive(commands)
        if self._coils:
            real = commands.mode == "on"  # Modbus has no test flag
            values = {coil: real and name in commands.trips for coil, name in self._trip_coils.items()}
            values |= {coil: real and name in commands.closes for coil, name in self._close_coils.items()}
            self._coils.set(values, time.monotonic())

    def poll(self, now_s: float) -> float:
        """Repeat and follow up. Returns when this is next due."""
        due_s = math.inf
        if self._goose:
            self._goose.repeat(now_s)
            due_s = self._goose.due_s
        if self._coils:
            self._coils.poll(now_s)
            if not (self._coils.settled or self._coils.problem):
                due_s = min(due_s, now_s + BUSY_POLL_S)
        return due_s

    def review(self, supervisor: AlarmSupervisor, now_s: float) -> None:
        if self._coils and self._coils.problem and (device := self._settings.station.remote_io):
            supervisor.note("remote_io", f"{device.address}:{device.port}", now_s, self._coils.problem)

    def close(self) -> None:
        if self._goose:
            self._goose.close()
        if self._coils:
            self._coils.close(time.monotonic())
