"""Trip and close commands: how long each is held, and whether its breaker obeyed."""

from dataclasses import dataclass

from relay.core.block import CLOSED, OPEN, UNKNOWN
from relay.core.event_buffer import EventBuffer
from relay.core.events import Evidence, Reclose, Released, Trip, TripReason
from relay.core.meter import Meter
from relay.core.wiring import Wiring

# Without a position, a feeder counts as open when its current has fallen to this share and to the noise.
OPEN_CURRENT_SHARE = 0.1
OPEN_CURRENT_A = 0.05
CT_TAIL_SHARE = 0.02  # of the interrupted current, which the CT goes on putting out for a while
OPEN_CYCLES = 3  # longer than the null of a beat
LEAST_PULSE_S = 0.1  # remote I/O and trip relays need a pulse they cannot miss


@dataclass(slots=True)
class _Command:
    wanted: int
    sent: int
    current_a: float = 0
    u0_v: float = 1
    """These two as they were a step after the command, before any breaker can have moved."""
    peak_a: float = 0
    """The most since then: a restriking fault's current comes in pulses."""
    released: bool = False
    quiet_from: int | None = None


class BreakerControl:
    def __init__(self, wiring: Wiring, meter: Meter, events: EventBuffer) -> None:
        self._wiring = wiring
        self._meter = meter
        self._events = events
        self._commands: dict[int, _Command] = {}
        self.opened: set[int] = set()
        """Feeders that are open by their current alone."""

    @property
    def pending(self) -> bool:
        return any(not command.released for command in self._commands.values())

    @property
    def failed(self) -> bool:
        return any(command.released and command.wanted == OPEN for command in self._commands.values())

    def tripping(self, feeder: int) -> bool:
        command = self._commands.get(feeder)
        return command is not None and command.wanted == OPEN and not command.released

    def is_open(self, feeder: int) -> bool:
        return self._meter.positions[feeder] == OPEN or feeder in self.opened

    def trip(self, feeder: int, reason: TripReason, evidence: Evidence) -> None:
        self._commands[feeder] = _Command(OPEN, self._events.end)
        self._events.put(Trip(self._events.time_s, *self._names(feeder), reason, evidence))

    def reclose(self, feeder: int) -> None:
        self._commands[feeder] = _Command(CLOSED, self._events.end)
        self.opened.discard(feeder)
        self._events.put(Reclose(self._events.time_s, *self._names(feeder)))

    def supervise(self) -> None:
        network = self._wiring.network
        if self.opened:
            self._notice_closing()
        for feeder, command in list(self._commands.items()):
            age_s = (self._events.end - command.sent) / network.rate_hz
            late = age_s >= network.protection.breaker_failure_s
            if self._obeyed(feeder, command):
                if late or age_s >= LEAST_PULSE_S:
                    self._drop(feeder)
            elif late and not command.released:
                self._release(feeder, command)
                bus, name = self._names(feeder)
                if command.wanted == OPEN:
                    self._events.raise_alarm(
                        bus, "breaker_failure", name, f"{name} did not open when tripped."
                    )
                else:
                    self._events.raise_alarm(bus, "reclose_failure", name, f"{name} did not close again.")

    def drop_all(self) -> None:
        for feeder in list(self._commands):
            self._drop(feeder)
        self.opened.clear()

    def _obeyed(self, feeder: int, command: _Command) -> bool:
        if not command.current_a:
            command.current_a, command.u0_v = abs(self._meter.currents()[feeder]), max(abs(self._meter.u0), 1)
        position = self._meter.positions[feeder]
        if position != UNKNOWN:
            return position == command.wanted
        if command.wanted == CLOSED or feeder in self.opened:
            return True
        current_a = abs(self._meter.currents()[feeder])
        command.peak_a = max(command.peak_a, command.current_a, current_a)
        share = OPEN_CURRENT_SHARE * abs(self._meter.u0) / command.u0_v
        limit_a = max(OPEN_CURRENT_A, share * command.current_a, CT_TAIL_SHARE * command.peak_a)
        if self._meter.unmeasured[feeder] or current_a > limit_a:
            command.quiet_from = None
            return False
        command.quiet_from = command.quiet_from or self._events.end
        network = self._wiring.network
        if self._events.end - command.quiet_from >= OPEN_CYCLES * network.rate_hz / network.rated_hz:
            self.opened.add(feeder)
        return feeder in self.opened

    def _notice_closing(self) -> None:
        currents = self._meter.currents()
        self.opened = {f for f in self.opened if abs(currents[f]) < OPEN_CURRENT_A / OPEN_CURRENT_SHARE}

    def _drop(self, feeder: int) -> None:
        command = self._commands.pop(feeder)
        if not command.released:
            self._release(feeder, command)
        bus, name = self._names(feeder)
        self._events.clear_alarm(bus, "breaker_failure", name)
        self._events.clear_alarm(bus, "reclose_failure", name)

    def _release(self, feeder: int, command: _Command) -> None:
        command.released = True
        self._events.put(Released(self._events.time_s, *self._names(feeder)))

    def _names(self, feeder: int) -> tuple[str, str]:
        return self._wiring.bus_of[feeder].name, self._wiring.feeders[feeder].name
