"""Trip and close commands: how long each is held, and whether its breaker obeyed."""

from collections.abc import Iterable

from relay.core.block import CLOSED, OPEN, UNKNOWN
from relay.core.events import Evidence, PermitRow, Reclose, Released, Trip, TripReason
from relay.core.flow.rules import CLOSING_S, LEAST_PULSE_S
from relay.core.measuring.meter import CROSS_COUNTRY_A, Meter
from relay.core.measuring.positions import NEVER
from relay.core.measuring.wiring import Wiring
from relay.core.shared_state import Pulse, SharedState

# Without a position, a feeder counts as open when its current has fallen to this share and to the noise.
OPEN_CURRENT_SHARE = 0.1
OPEN_CURRENT_A = 0.05
CT_TAIL_SHARE = 0.02  # of the interrupted current, which the CT goes on putting out for a while
CLOSED_CURRENT_A = 0.2  # and it is closed again when this flows
WITNESS_U0_PERCENT = 50  # at which any closed feeder carries more
OPEN_CYCLES = 3  # longer than the null of a beat


class BreakerControl:
    """Commands one network's breakers. The pulses are the relay's, so a coupler change does not cut them."""

    def __init__(self, wiring: Wiring, meter: Meter, shared: SharedState) -> None:
        self._wiring = wiring
        self._meter = meter
        self._shared = shared
        self._events = shared.events
        running = enumerate(shared.pulses.get(name) for name in wiring.network.feeders)
        self._pulses: dict[int, Pulse] = {feeder: pulse for feeder, pulse in running if pulse}
        known = enumerate(shared.knowledge.feeders[name] for name in wiring.network.feeders)
        self.opened: dict[int, int] = {feeder: NEVER for feeder, facts in known if facts.open_by_current}
        """Feeders that are open by their current alone, and since which sample."""
        self._watched: dict[int, int] = {}
        self._ended: dict[int, Pulse] = {}
        """Each feeder's last command, until its next. A breaker may yet obey a trip that was cut short."""

    @property
    def pending(self) -> bool:
        return any(not pulse.released for pulse in self._pulses.values())

    @property
    def failed(self) -> bool:
        return any(pulse.released and pulse.wanted == OPEN for pulse in self._pulses.values())

    def tripping(self, feeder: int) -> bool:
        pulse = self._pulses.get(feeder)
        return pulse is not None and pulse.wanted == OPEN and not pulse.released

    def is_commanded(self, feeder: int) -> bool:
        """A trip or a close is out."""
        return feeder in self._pulses and not self._pulses[feeder].released

    def is_open(self, feeder: int) -> bool:
        return self._meter.breakers.is_open(feeder) or feeder in self.opened

    def contradicts_position(self, feeder: int) -> bool:
        """It reads open but has carried current, which no trip has stopped since."""
        return self._meter.breakers.overruled(feeder) and feeder not in self.opened

    def is_moving(self, feeder: int) -> bool:
        """A command is out, or a trip has not been obeyed and may yet be."""
        pulse = self._pulses.get(feeder)
        return pulse is not None and (pulse.wanted == OPEN or not pulse.released)

    def has_obeyed(self, feeder: int) -> bool:
        return feeder not in self._pulses

    def is_seen_closed(self, feeder: int) -> bool:
        """By its position or, without one, by its current."""
        position = self._meter.breakers.positions[feeder]
        return self.carries_current(feeder) if position == UNKNOWN else position == CLOSED

    def carries_current(self, feeder: int) -> bool:
        meter = self._meter
        return bool(meter.whole()[feeder]) and meter.alternating_a(feeder) > CLOSED_CURRENT_A

    def take_back_trip(self, feeder: int) -> bool:
        """False if there is none that the breaker has yet to obey."""
        pulse = self._pulses.get(feeder)
        if unobeyed := pulse is not None and pulse.wanted == OPEN and not self.is_open(feeder):
            self._drop(feeder)
        return unobeyed

    def take_back_close(self, feeder: int) -> bool:
        """True if its last command was a close that, for want of a position, was only taken to be obeyed."""
        pulse = self._pulses.get(feeder) or self._ended.get(feeder)
        if pulse and pulse.wanted == CLOSED and self._wiring.feeders[feeder].breaker_closed is None:
            self._set_opened(feeder, True)
            return True
        return False

    def trip(
        self,
        feeder: int,
        reason: TripReason,
        evidence: Evidence,
        permit: tuple[PermitRow, ...],
        early: bool = False,
    ) -> None:
        self._begin(feeder, OPEN)
        self._events.put(
            Trip(self._events.time_s, *self._wiring.names(feeder), reason, evidence, permit, early)
        )

    def reclose(self, feeder: int, shot: int = 0) -> None:
        bus, name = self._wiring.names(feeder)
        if shot:  # until its position, if it has one, tells better
            self._shared.closed_at[name] = self._events.end + round(CLOSING_S * self._shared.rate_hz)
        self._begin(feeder, CLOSED)
        self._set_opened(feeder, False)
        self._events.put(Reclose(self._events.time_s, bus, name, shot))

    def supervise(self) -> None:
        failure_s = self._wiring.network.protection.breaker_failure_s
        if self.opened or self._watched:
            self._follow_currents()
        for feeder, pulse in self._ended.items():
            if self._age_s(pulse) <= failure_s:
                self._obeyed(feeder, pulse)  # which notes an opening that only the current shows
        for feeder, pulse in list(self._pulses.items()):
            late = self._age_s(pulse) >= failure_s
            if self._obeyed(feeder, pulse):
                if late or self._age_s(pulse) >= LEAST_PULSE_S:
                    self._drop(feeder)
            elif late and not pulse.released:
                self._release(feeder, pulse)
                self._report_failure(feeder, pulse)

    def watch_for_overcurrent_trip(self, feeders: Iterable[int | None]) -> None:
        """Another protection opens a feeder with a heavy current. Without a position, only the current tells."""
        meter = self._meter
        for feeder in feeders:
            if (
                feeder is not None
                and meter.breakers.positions[feeder] == UNKNOWN
                and abs(meter.currents[feeder]) >= CROSS_COUNTRY_A
            ):
                self._watched[feeder] = self._events.end

    def drop_all(self) -> None:
        for feeder in list(self._pulses):
            self._drop(feeder)
        self._watched.clear()

    def _follow_currents(self) -> None:
        meter, whole = self._meter, self._meter.whole()
        for feeder, since in list(self.opened.items()):
            if meter.breakers.positions[feeder] != UNKNOWN or (
                whole[feeder] and meter.alternating_a(feeder) > CLOSED_CURRENT_A
            ):
                self._set_opened(feeder, False)
                meter.breakers.open_at[feeder] = since  # nobody knows when it closed, but it was not just now
        for feeder, flowed_at in list(self._watched.items()):
            if (
                not whole[feeder]
                or meter.alternating_a(feeder) > OPEN_CURRENT_A
                or meter.u0_percent < WITNESS_U0_PERCENT
            ):
                self._watched[feeder] = self._events.end
            elif self._has_been_quiet(flowed_at):
                self._set_opened(feeder, True)

    def _age_s(self, pulse: Pulse) -> float:
        return (self._events.end - pulse.sent) / self._shared.rate_hz

    def _has_been_quiet(self, since: int) -> bool:
        network = self._wiring.network
        return self._events.end - since >= OPEN_CYCLES * network.rate_hz / network.rated_hz

    def _set_opened(self, feeder: int, opened: bool) -> None:
        self._shared.knowledge.update_feeder(self._wiring.feeders[feeder].name, open_by_current=opened)
        self._watched.pop(feeder, None)
        self.opened.pop(feeder, None)
        if opened:
            self.opened[feeder] = self._events.end

    def _begin(self, feeder: int, wanted: int) -> None:
        self._ended.pop(feeder, None)
        self._pulses[feeder] = self._shared.pulses[self._wiring.feeders[feeder].name] = Pulse(
            wanted, self._events.end
        )

    def _report_failure(self, feeder: int, pulse: Pulse) -> None:
        if not self._shared.armed:  # a breaker that was not told has not failed
            return
        bus, name = self._wiring.names(feeder)
        if pulse.wanted == OPEN:
            self._events.raise_alarm(bus, "breaker_failure", name, f"{name} did not open when tripped.")
        else:
            self._events.raise_alarm(bus, "reclose_failure", name, f"{name} did not close again.")

    def _obeyed(self, feeder: int, pulse: Pulse) -> bool:
        meter = self._meter
        current_a = meter.alternating_a(feeder)
        if not pulse.current_a:
            pulse.current_a, pulse.u0_v = current_a, max(abs(meter.u0), 1)
        pulse.peak_a = max(pulse.peak_a, current_a)
        if (position := meter.breakers.positions[feeder]) != UNKNOWN:
            return meter.breakers.is_open(feeder) if pulse.wanted == OPEN else position == CLOSED
        if pulse.wanted == CLOSED or feeder in self.opened:
            return True
        share = OPEN_CURRENT_SHARE * abs(meter.u0) / pulse.u0_v
        limit_a = max(OPEN_CURRENT_A, share * pulse.current_a, CT_TAIL_SHARE * pulse.peak_a)
        if not meter.whole()[feeder] or current_a > limit_a:
            pulse.quiet_from = None
            return False
        pulse.quiet_from = pulse.quiet_from or self._events.end
        if self._has_been_quiet(pulse.quiet_from):
            self._set_opened(feeder, True)
        return feeder in self.opened

    def _drop(self, feeder: int) -> None:
        pulse = self._ended[feeder] = self._pulses.pop(feeder)
        bus, name = self._wiring.names(feeder)
        del self._shared.pulses[name]
        if not pulse.released:
            self._release(feeder, pulse)
        self._events.clear_alarm(bus, "breaker_failure", name)
        self._events.clear_alarm(bus, "reclose_failure", name)

    def _release(self, feeder: int, pulse: Pulse) -> None:
        pulse.released = True
        self._events.put(Released(self._events.time_s, *self._wiring.names(feeder)))
