"""The trip permit: one table that every trip passes, whoever asked for it.

A selector may be clever, and so it may be wrong. The permit reads measurements, never a selector's
estimates, and what it does not know it refuses.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from relay.core.events import PermitRow, Refused, TripReason
from relay.core.measuring.wiring import Wiring
from relay.core.permit.evidence import FaultCurrentMeter, FaultReading
from relay.core.shared_state import SharedState


@dataclass(frozen=True, slots=True)
class TripRequest:
    """Everything that the permit reads."""

    reason: TripReason
    reading: FaultReading
    least_a: float
    """`min_trip_current_a`."""
    distrust: str | None
    """A selector's doubt of the feeder's CT or of the VTs. It can veto a trip, and never help one through."""
    may_be_in_vain: bool = False
    """A trial, under settings that accept opening healthy feeders: reclosing, or more than one left open."""

    def is_enough(self, current_a: float) -> bool:
        # A broken conductor is tripped for its danger, not for its current.
        return current_a > 0 and (current_a >= self.least_a or self.reason == "open_phase")


def _instruments(request: TripRequest) -> tuple[bool, str]:
    if request.reading.reversed:
        return (
            False,
            "its current is a capacitor's backwards while something else feeds, so its CT is reversed",
        )
    return not request.distrust, request.distrust or "its CT and the VTs are trusted"


def _source(request: TripRequest) -> tuple[bool, str]:
    reading = request.reading
    if not reading.seen_a:
        return False, "it has carried only what a healthy feeder does"
    if reading.steady_only and request.reason == "wheel_cut":
        return request.may_be_in_vain, "its current shows neither a fault nor that it has none"
    return True, "it has carried a current that a healthy feeder cannot"


def _current(request: TripRequest) -> tuple[bool, str]:
    seen_a = request.reading.seen_a
    if request.is_enough(seen_a):
        return True, f"the fault would draw at least {seen_a:.3g} A"
    return (
        False,
        f"the fault is measured at {math.floor(100 * seen_a) / 100:g} A, less than {request.least_a:g} A",
    )


def _voltage(request: TripRequest) -> tuple[bool, str]:
    reading = request.reading
    if not request.is_enough(reading.answered_a):
        return False, f"U0, at {reading.u0_percent:.2g} %, is not known to have answered that current"
    if not reading.u0_stays:
        return False, f"U0 has not stayed with that current, and is at {reading.u0_percent:.3g} %"
    return True, f"U0 has answered, and stays {reading.u0_percent:.3g} % from its baseline"


def _return(request: TripRequest) -> tuple[bool, str]:
    if request.is_enough(request.reading.returned_a):
        return True, "the current returns through the network"
    return False, "the current does not return through the network: it is a CT's spill, or circles in a ring"


def _resistance(request: TripRequest) -> tuple[bool, str]:
    if request.reason == "open_phase":
        return True, "a broken conductor is tripped as one"
    if why := request.reading.capacitance:
        return False, f"its source is a capacitance, as of an open phase: {why}"
    return True, "nothing shows its source to be a capacitance"


ROWS: dict[str, Callable[[TripRequest], tuple[bool, str]]] = {
    "instruments": _instruments,
    "source": _source,
    "current": _current,
    "voltage": _voltage,
    "return": _return,
    "resistance": _resistance,
}


class TripPermit:
    """Puts one disturbance's trip requests to the table."""

    def __init__(
        self,
        wiring: Wiring,
        shared: SharedState,
        measure: FaultCurrentMeter,
        distrust: Callable[[int], str | None],
    ) -> None:
        self.measure = measure
        self._wiring, self._shared, self._distrust = wiring, shared, distrust
        self._reported: set[tuple[int, str]] = set()

    def check(self, feeder: int, reason: TripReason, hurried: bool = False) -> tuple[PermitRow, ...]:
        """Measurements prepared a step ago may grant a trip. Unless `hurried`, only fresh ones refuse it."""
        if self.measure.steps_behind > 1:
            self.measure.prepare()
        rows = self._rows(feeder, reason)
        if self.measure.steps_behind and not hurried and self.refusal(rows):
            self.measure.prepare()
            rows = self._rows(feeder, reason)
        return rows

    def fault_current_a(self, feeder: int) -> float:
        """The least that its fault would draw at the full phase voltage; zero if it has shown none."""
        self.measure.prepare()
        return self.measure.reading(feeder).returned_a

    def refusal(self, rows: tuple[PermitRow, ...]) -> PermitRow | None:
        """The first row that failed."""
        return next((row for row in rows if not row.passed), None)

    def report(self, feeder: int, reason: TripReason, rows: tuple[PermitRow, ...]) -> None:
        """Record a refusal, once for each feeder and row."""
        if (row := self.refusal(rows)) and (feeder, row.name) not in self._reported:
            self._reported.add((feeder, row.name))
            events = self._shared.events
            events.put(Refused(events.time_s, *self._wiring.names(feeder), reason, row.name, rows))

    def _rows(self, feeder: int, reason: TripReason) -> tuple[PermitRow, ...]:
        protection, reading = self._shared.in_force.protection, self.measure.reading(feeder)
        in_vain = reason == "wheel_cut" and protection.wheel_cut.may_be_in_vain
        if in_vain and not reading.seen_a:
            reading = self.measure.hidden
        request = TripRequest(reason, reading, protection.min_trip_current_a, self._distrust(feeder), in_vain)
        return tuple(PermitRow(name, *row(request)) for name, row in ROWS.items())
