"""Tells one network's reclosing cycles what is measured, and gives their closes. The rules are in `reclosing.py`."""

import math
from collections.abc import Mapping

from relay.core.block import CLOSED, OPEN, UNKNOWN
from relay.core.events import RecloseState
from relay.core.flow.breaker_control import BreakerControl
from relay.core.flow.reclosing import RecloseCycle, Seen, Tripped
from relay.core.measuring.meter import Meter
from relay.core.measuring.wiring import Wiring
from relay.core.shared_state import SharedState


class Reclosers:
    """Follows the cycles whether or not a disturbance is being handled."""

    def __init__(
        self,
        wiring: Wiring,
        meter: Meter,
        shared: SharedState,
        breakers: BreakerControl,
        cycles: Mapping[str, RecloseCycle],
    ) -> None:
        """`cycles`: by name, of all the station's feeders that are set to reclose."""
        self._wiring, self._meter, self._shared, self._breakers = wiring, meter, shared, breakers
        self._cycles = {i: cycles[name] for i, name in enumerate(wiring.network.feeders) if name in cycles}
        self._unsound_at = shared.events.end

    @property
    def reclosed(self) -> list[int]:
        """Feeders that are in after a shot, and have not been tripped again."""
        return [feeder for feeder, cycle in self._cycles.items() if cycle.stage == "reclaim"]

    @property
    def last_shot_at(self) -> float:
        return max((cycle.shot_at for cycle in self._cycles.values()), default=-math.inf)

    def state(self, feeder: int) -> RecloseState:
        return self._cycles[feeder].state if feeder in self._cycles else "off"

    def shot_at(self, feeder: int) -> float:
        return self._cycles[feeder].shot_at if feeder in self._cycles else -math.inf

    def note_trip(self, feeder: int, broken: bool, onset_seen: bool) -> None:
        """For a fault, and not on trial."""
        if cycle := self._cycles.get(feeder):
            meter, bay = self._meter, self._wiring.feeders[feeder]
            cross_country = meter.voltages is not None and meter.voltages.cross_country
            trip = Tripped(
                broken=broken,
                onset_seen=onset_seen,
                on_trial=any(trial.feeder == bay.name for trial in self._shared.knowledge.trials),
                reads_closed=bay.breaker_closed is None or meter.breakers.positions[feeder] == CLOSED,
                short_circuit=cross_country or feeder in meter.short_circuited,
            )
            cycle.note_trip(trip)

    def supervise(self, earth_fault: bool) -> None:
        """`earth_fault`: U0 and the currents show one, located or not."""
        if not self._meter.ready:
            self._unsound_at = self._shared.events.end
        for feeder, cycle in self._cycles.items():
            at_rest = cycle.stage == "ready" and not self._breakers.is_open(feeder)
            if not at_rest and cycle.advance(self._seen(feeder, earth_fault)):
                self._breakers.reclose(feeder, cycle.shot)

    def withheld(self, name: str) -> None:
        for feeder, cycle in self._cycles.items():
            if self._wiring.feeders[feeder].name == name:
                why = "its command may not have reached its breaker"
                if self._breakers.take_back_close(feeder):
                    cycle.lock_out(why)
                else:
                    cycle.stop(why)

    def stop(self, why: str) -> None:
        for cycle in self._cycles.values():
            cycle.stop(why)

    def _seen(self, feeder: int, earth_fault: bool) -> Seen:
        now, rate_hz = self._shared.events.end, self._shared.rate_hz
        buses = [bus.name for bus in self._wiring.buses]
        located = [fault.feeder for fault in self._shared.knowledge.located if fault.bus in buses]
        others_at = [cycle.shot_at for other, cycle in self._cycles.items() if other != feeder]
        return Seen(
            position=self._position(feeder),
            commanded=self._breakers.is_commanded(feeder),
            faulty=self._wiring.feeders[feeder].name in located or self._breakers.is_moving(feeder),
            bus_dead=self._meter.condition == "dead",
            watched_s=(now - self._unsound_at) / rate_hz if self._meter.whole()[feeder] else 0,
            earth_fault=earth_fault or bool(located),
            closed_s=(now - max(others_at, default=-math.inf)) / rate_hz,
        )

    def _position(self, feeder: int) -> int:
        if self._wiring.feeders[feeder].breaker_closed is None:
            return self._position_by_current(feeder)
        positions = self._meter.breakers
        if positions.is_open(feeder):
            return OPEN
        return (
            CLOSED
            if positions.positions[feeder] == CLOSED or self._breakers.contradicts_position(feeder)
            else UNKNOWN
        )

    def _position_by_current(self, feeder: int) -> int:
        """It is taken to be closed unless its current stopped with a trip. To end a lockout, that must be shown."""
        if self._breakers.is_open(feeder):
            return OPEN
        unproven = self._cycles[feeder].stage == "lockout" and not self._breakers.carries_current(feeder)
        return UNKNOWN if unproven else CLOSED
