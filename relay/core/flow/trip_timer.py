"""When each fault's trip is due, by the delays that are in force at this moment."""

import math
from collections.abc import Mapping

from relay.core.events import TripReason
from relay.core.flow import rules
from relay.core.flow.parts import ZoneParts
from relay.core.permit.table import TripPermit


class TripTimer:
    """It keeps no deadline, only compares a fault's age, so a change of group loses nothing."""

    def __init__(self, parts: ZoneParts) -> None:
        self._wiring, self._shared, self._reclosers = parts.wiring, parts.shared, parts.reclosers
        self._started_at = parts.shared.events.end
        self._measured_at = -math.inf

    @property
    def round_delay_s(self) -> float:
        """Of the network's quickest section. The trip curve does not shorten a round."""
        return min(map(self._shared.in_force.trip_delay_s, self._wiring.buses))

    def measure(self, faults: Mapping[int | None, rules.QueuedFault], permit: TripPermit) -> None:
        """For the trip curve: give each fault the current that the permit has measured, and no selector."""
        now, due_at = self._shared.events.end, self._measured_at + rules.ASK_AGAIN_S * self._shared.rate_hz
        if self._shared.in_force.protection.trip_curve and now >= due_at:
            for feeder, fault in faults.items():
                if feeder is not None and not fault.tripped:
                    self._measured_at = now
                    fault.note_current(permit.fault_current_a(feeder))

    def earth_fault_due(self, feeder: int, fault: rules.QueuedFault, ahead_s: float) -> TripReason | None:
        shared = self._shared
        closed_at = shared.closed_at.get(self._wiring.feeders[feeder].name, -math.inf)
        # While U0 still rings from the last fault, a slow pole cannot be told from a fault, and is waited out.
        waited_s = rules.SLOW_POLE_S if self._reclosers.shot_at(feeder) >= self._started_at else 0
        return rules.due(
            self._age_s(fault) + ahead_s - waited_s,
            (fault.began - closed_at) / shared.rate_hz,
            shared.in_force.trip_delay_s(self._wiring.bus_of[feeder]),
            shared.in_force.protection,
            fault.current_a,
        )

    def open_phase_due(self, fault: rules.QueuedFault, ahead_s: float) -> TripReason | None:
        delay_s = self._shared.in_force.protection.open_phase_trip_delay_s or math.inf
        return "open_phase" if self._age_s(fault) + ahead_s >= delay_s else None

    def _age_s(self, fault: rules.QueuedFault) -> float:
        return (self._shared.events.end - fault.began) / self._shared.rate_hz
