"""Trip and close commands as pulses on the coils of a Modbus device.

The core times a pulse from its decision. The device may take the command much later, being busy or away, so
here the pulse is timed from the device's confirmation. Until then a trip stands for as long as its breaker
still has to open, and the wheel cut's close for a few seconds. A shot of reclosing never waits beyond its command.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from protocols.modbus.coils import CoilClient, Connection
from relay.service.protection import OutputState
from settings.layout import Feeder
from settings.station import RemoteIo

CLOSE_PATIENCE_S = 5.0  # any later, and someone may already be acting on the open breaker


@dataclass(slots=True)
class _Pulse:
    """One command on its coil."""

    coil: int
    closes: bool
    shot: bool
    ordered_s: float
    length_s: float = math.inf
    """Known once the core has released the command."""
    confirmed_s: float | None = None

    @property
    def patience_s(self) -> float:
        """How long it waits for the device, if that is longer than the core's command stands."""
        return 0 if self.shot else CLOSE_PATIENCE_S if self.closes else math.inf

    @property
    def end_s(self) -> float:
        if self.confirmed_s is not None:
            return self.confirmed_s + self.length_s
        return self.ordered_s + max(self.length_s, self.patience_s)


class CoilOutputs:
    """At most one pulse a feeder: a new command replaces the old. Times are of any one monotonic clock."""

    def __init__(
        self, device: RemoteIo, feeders: Iterable[Feeder], connect: Callable[[tuple[str, int]], Connection]
    ) -> None:
        self.name = f"{device.address}:{device.port}"
        self._coils = {
            (feeder.name, closes): coil
            for feeder in feeders
            for closes, coil in ((False, feeder.trip_coil), (True, feeder.close_coil))
            if coil is not None
        }
        self.client = CoilClient(
            device.address,
            device.port,
            device.unit,
            self._coils.values(),
            device.timeout_s,
            device.function,
            device.first_register,
            device.coils_per_register,
            connect,
        )
        self._pulses: dict[str, _Pulse] = {}
        self._orders: set[tuple[str, bool]] = set()
        self._untaken: set[str] = set()

    @property
    def due_s(self) -> float:
        return min([self.client.due_s, *(pulse.end_s for pulse in self._pulses.values())])

    @property
    def overdue(self) -> list[str]:
        """Feeders whose trip the core has released before the device took it."""
        return [
            feeder
            for feeder, pulse in self._pulses.items()
            if pulse.confirmed_s is None and pulse.length_s < math.inf and not pulse.closes
        ]

    @property
    def busy(self) -> bool:
        return bool(self._pulses)

    def doubted_trips(self) -> set[str]:
        """Feeders whose trip or shot was withdrawn before the device had confirmed it. Each is given once."""
        untaken, self._untaken = self._untaken, set()
        return untaken

    def drive(self, state: OutputState, now_s: float) -> None:
        if state.mode != "on":  # Modbus has no test flag
            self._orders = set()
            self.withdraw(list(self._pulses), now_s)
            return
        orders = {(feeder, False) for feeder in state.trips} | {(feeder, True) for feeder in state.closes}
        changes = {}
        for feeder, _ in self._orders - orders:
            if pulse := self._pulses.get(feeder):
                pulse.length_s = now_s - pulse.ordered_s
        for feeder, closes in orders - self._orders:
            if old := self._pulses.pop(feeder, None):
                changes[old.coil] = False
            if (coil := self._coils.get((feeder, closes))) is not None:
                self._pulses[feeder], changes[coil] = _Pulse(coil, closes, feeder in state.shots, now_s), True
        self._orders = orders
        if changes:  # a release must not hurry a waiting write: its pulse may be about to be withdrawn
            self.client.set(changes, now_s)

    def withdraw(self, feeders: Iterable[str], now_s: float) -> None:
        """End their pulses at once, taken or not."""
        ended = {feeder: self._pulses.pop(feeder) for feeder in feeders if feeder in self._pulses}
        self._untaken |= {
            name
            for name, pulse in ended.items()
            if pulse.confirmed_s is None and (pulse.shot or not pulse.closes)
        }
        self.client.set({pulse.coil: False for pulse in ended.values()}, now_s)

    def poll(self, now_s: float) -> None:
        if ended := [feeder for feeder, pulse in self._pulses.items() if now_s >= pulse.end_s]:
            self.withdraw(ended, now_s)
        self.client.poll(now_s)
        for pulse in self._pulses.values():
            if pulse.confirmed_s is None and self.client.is_on(pulse.coil):
                pulse.confirmed_s = now_s
