"""Where commands leave the relay: the trip GOOSE and the Modbus coils."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence

from relay.core.status import Status
from relay.service.host import Host
from relay.service.process_bus.supervision import AlarmSupervisor
from relay.service.protection import OutputState
from relay.service.remote_io import CoilOutputs
from relay.service.trip_goose import TripPublisher
from settings.model import Settings


def _goose_wiring(settings: Settings) -> object:
    process_bus = settings.process_bus
    return process_bus and (
        process_bus.interfaces,
        process_bus.trip_goose,
        [f.name for f in settings.feeders],
    )


def _coil_wiring(settings: Settings) -> object:
    coils = [(f.name, f.trip_coil, f.close_coil) for f in settings.feeders]
    return settings.station.remote_io, settings.armed, coils


class Outputs:
    """Every way to a breaker, each supervised."""

    def __init__(
        self,
        settings: Settings,
        commands: OutputState,
        replaces: "Outputs | None" = None,
        host: Host | None = None,
        moved: Collection[str] = (),
    ) -> None:
        """Raises LinkError or ValueError.

        What the new settings leave as it was is shared with `replaces`, so that the GOOSE's counters run on.
        `moved` are feeders that must stay out of the trip GOOSE.
        """
        self._settings: Settings = settings
        self._host = host = host or Host()
        self._goose: TripPublisher | None = None
        self._coils: CoilOutputs | None = None
        self._moved: Collection[str] = moved
        process_bus, device = settings.process_bus, settings.station.remote_io
        if replaces and _coil_wiring(settings) == _coil_wiring(replaces._settings):
            self._coils = replaces._coils
        elif device and settings.armed:  # an alarm-only relay does not write at all, not even "off"
            self._coils = CoilOutputs(device, settings.feeders, host.connect)
        if (
            replaces
            and _goose_wiring(settings) == _goose_wiring(replaces._settings)
            and set(moved) == set(replaces._moved)
        ):
            self._goose = replaces._goose
        elif process_bus and process_bus.trip_goose and settings.feeders:
            names = [feeder.name for feeder in settings.feeders]
            self._goose = TripPublisher(
                process_bus.interfaces, process_bus.trip_goose, names, commands, host, moved
            )

    @property
    def busy(self) -> bool:
        """A coil's pulse is not over yet."""
        return self._coils is not None and self._coils.busy

    def take_over(self, old: "Outputs") -> None:
        """Call it before this one first sends."""
        if self._goose and old._goose and self._goose is not old._goose:
            self._goose.take_over(old._goose)

    def lost_trips(self) -> list[str]:
        """Feeders whose trip came and went while the GOOSE could not be sent, once it can again."""
        return self._goose.lost_trips() if self._goose else []

    def doubted_trips(self) -> list[str]:
        """Feeders whose trip has failed on either way. The relay cannot know which of them leads to the breaker."""
        return [
            *(self._goose.doubted_trips if self._goose else ()),
            *(self._coils.doubted_trips() if self._coils else ()),
        ]

    def drive(self, commands: OutputState) -> None:
        if self._goose:
            self._goose.drive(commands)
        if self._coils:
            self._coils.drive(commands, self._host.monotonic())

    def cancel(self, feeders: Iterable[str]) -> None:
        """End these feeders' pulses at once, which could otherwise outlast the core's commands."""
        if self._coils:
            self._coils.withdraw(feeders, self._host.monotonic())

    def poll(self, status: Callable[[], Status], now_s: float) -> float:
        """Repeat and follow up. Returns when this is next due."""
        due_s = math.inf
        if self._goose:
            self._goose.repeat(now_s)
            due_s = self._goose.due_s
        if self._coils:
            if overdue := self._coils.overdue:
                # The core keeps this alarm for just as long as a tripped breaker is closed on its fault.
                closed = {alarm.subject for alarm in status().alarms if alarm.code == "breaker_failure"}
                self._coils.withdraw(set(overdue) - closed, now_s)
            self._coils.poll(now_s)
            due_s = min(due_s, self._coils.due_s)
        return due_s

    def review(self, supervisor: AlarmSupervisor, overheard_goose: Iterable[bytes], now_s: float) -> None:
        if self._goose:
            self._goose.review(supervisor, overheard_goose, now_s)
        if self._coils and (problem := self._coils.client.problem):
            supervisor.note("remote_io", self._coils.name, now_s, problem)

    def close(self, kept: Sequence["Outputs"] = ()) -> None:
        """All but what it shares with these."""
        if self._goose and all(other._goose is not self._goose for other in kept):
            self._goose.close()
        if self._coils and all(other._coils is not self._coils for other in kept):
            self._coils.client.close(self._host.monotonic(), self._host.sleep)
