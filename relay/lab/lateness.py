"""How late each trip came, and what in the simulator's truth excuses it. The sweep and the soak share this.

A trip is due one trip delay after its fault began. An excuse starts the delay afresh when it ends, and a fault
that pauses is owed its trip only at its next strike. Nothing that the relay says counts as an excuse.
A fault that is closed onto after its trip is owed another, by post-acceleration.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from relay.lab.as_operated import feeder_in
from relay.lab.trip_check import PICKUP_TOLERANCE, ct_defects, delays_s, prospective_a
from settings.model import Settings
from sim_ied.devices.mishaps import LostSamples, Restart
from sim_ied.incidents.tables import ARCS, Fault
from sim_ied.truth import FaultTruth, Truth

ON_TIME_S = 0.15
"""A trip this long past its time is not yet late: a few cycles to date the fault, and a few to confirm it."""
HIGH_OHM = 1000
"""From here on U0 takes longer to build up than post-acceleration allows."""
_RESTRIKING_STRIKES = 3  # fewer are separate flashovers, for which no trip is owed
_GROWTH_STEP_S = 0.01
_NEVER_S = 1e9


class Excuse(NamedTuple):
    """A spell in which no relay could be asked to time this fault."""

    from_s: float
    until_s: float
    why: str


@dataclass(frozen=True, slots=True)
class TripTiming:
    """One trip against its time, or one that was owed and never came."""

    feeder: str
    tripped: bool
    late_ms: int
    """Past the end of the delay, whatever excuses that. Without a trip, up to the fault's end."""
    excuse: str | None = None

    @property
    def late(self) -> bool:
        return self.late_ms > 1e3 * ON_TIME_S

    @property
    def overdue(self) -> bool:
        return self.late and not self.excuse

    def __str__(self) -> str:
        if self.tripped:
            return f"tripped {self.feeder} {self.late_ms} ms late"
        return f"{self.feeder} burned {self.late_ms} ms past its delay, and was never tripped"


def trip_timings(truth: Truth, settings: Settings, also: Sequence[Excuse] = ()) -> list[TripTiming]:
    """Of each feeder with a fault to trip. One left burning to the end is `must_trip`'s matter, and not here."""
    worst: dict[tuple[str, float], TripTiming] = {}
    for record in truth.faults:
        if any(feeder_in(settings, name).mode != "trip" for name in truth.paths(record.fault)):
            continue
        for feeder, from_s, until_s, tripped in (*_waits(truth, record), *_further_waits(truth, record)):
            bus = truth.scenario.bus_at(feeder).name
            delay_s = _delay_s(truth, settings, record, feeder, from_s)
            excuses = [*also, *_breaks_in_view(truth, bus), *_excuses(truth, settings, record, until_s)]
            owed_s, why = _owed(record, from_s, delay_s, excuses)
            excuse = why if until_s <= owed_s + ON_TIME_S else None
            late_ms = round(1e3 * (until_s - from_s - delay_s))
            timing = TripTiming(feeder, tripped, late_ms, excuse if late_ms > 1e3 * ON_TIME_S else None)
            if tripped or timing.overdue:  # two faults on one feeder share a trip
                other = worst.get((feeder, until_s), timing)
                worst[feeder, until_s] = max(timing, other, key=lambda t: (t.overdue, t.late_ms))
    return list(worst.values())


def _waits(truth: Truth, record: FaultTruth) -> Iterator[tuple[str, float, float, bool]]:
    """The feeder, from when and until when the fault waited for its trip, and whether that came."""
    if record.began_s is None or not record.fault.feeder:
        return
    paths = truth.paths(record.fault)
    closings = [entry.time_s for entry in truth.timeline if entry.kind == "closed"]
    starts = [at_s for at_s in (record.began_s, *closings) if truth.burning(record, at_s)]
    if not starts:
        return
    from_s, untripped = min(starts), set(paths)
    for time_s, feeder in truth.trips:
        if feeder in untripped and truth.burning(record, time_s):
            yield feeder, from_s, time_s, True
            untripped.remove(feeder)
    ended_s = truth.burned_until_s(record, _NEVER_S)
    if untripped and ended_s is not None and ended_s < _NEVER_S:
        yield min(untripped), from_s, ended_s, False


def _further_waits(truth: Truth, record: FaultTruth) -> Iterator[tuple[str, float, float, bool]]:
    """The same from each time that its feeder was closed onto it again."""
    feeder = record.fault.feeder or ""
    trips_s = [at_s for at_s, name in truth.trips if name == feeder and truth.burning(record, at_s)]
    for entry in truth.timeline:
        if (entry.kind, entry.subject) == ("closed", feeder) and min(
            trips_s, default=math.inf
        ) < entry.time_s:
            yield from [(feeder, entry.time_s, at_s, True) for at_s in trips_s if at_s > entry.time_s][:1]


def _delay_s(truth: Truth, settings: Settings, record: FaultTruth, feeder: str, from_s: float) -> float:
    """The most that this fault may be given."""
    protection, bus = settings.protection, truth.scenario.bus_at(feeder).name
    trip_delay_s = next(section.trip_delay_s for section in settings.bus if section.name == bus)
    if _ohm(record.fault) >= HIGH_OHM or record.fault.arc:
        return trip_delay_s
    again = any(name == feeder and (record.began_s or 0) <= at_s < from_s for at_s, name in truth.trips)
    if again and protection.switch_onto_fault:
        return min(trip_delay_s, protection.switch_onto_fault_delay_s)
    return delays_s(protection, trip_delay_s, prospective_a(truth.scenario, record.fault, 0)[0])[1]


def _owed(
    record: FaultTruth, from_s: float, delay_s: float, excuses: list[Excuse]
) -> tuple[float, str | None]:
    """When the trip is owed, and the last thing that put it off."""
    owed_s, why = _striking(record, from_s, delay_s)
    for excuse in sorted(excuses):
        if excuse.from_s <= owed_s + ON_TIME_S and excuse.until_s >= from_s:
            from_s, why = excuse.until_s, excuse.why
            owed_s, _ = _striking(record, from_s, delay_s)
    return owed_s, why


def _striking(record: FaultTruth, from_s: float, delay_s: float) -> tuple[float, str | None]:
    """The first moment after the delay at which the fault conducts, and has shown that it keeps doing so."""
    spells = [spell for spell in record.conducted if spell[1] >= from_s]
    for number, (struck_s, out_s) in enumerate(spells, 1):
        due_s = max(spells[0][0], from_s) + delay_s
        if out_s >= due_s and (number >= _RESTRIKING_STRIKES or out_s >= struck_s + ON_TIME_S):
            owed_s = max(due_s, struck_s)
            return owed_s, "pauses" if owed_s > from_s + delay_s else None
    return math.inf, "pauses"


def _breaks_in_view(truth: Truth, bus: str) -> Iterator[Excuse]:
    """When this section's samples were missing, or its network became another."""
    scenario = truth.scenario
    for trouble in scenario.trouble:
        if isinstance(trouble, Restart | LostSamples):
            units = trouble.units if isinstance(trouble, LostSamples) else ()
            if any(truth.joined(bus, scenario.bus_at(unit).name) for unit in units or [bus]):
                yield Excuse(trouble.at_s, trouble.until_s, trouble.kind)
    couplers = [coupler.name for coupler in scenario.coupler if bus in coupler.buses]
    for entry in truth.timeline:
        if entry.kind in ("opened", "closed") and entry.subject in couplers:
            yield Excuse(entry.time_s, entry.time_s, "coupler")


def _excuses(truth: Truth, settings: Settings, record: FaultTruth, until_s: float) -> Iterator[Excuse]:
    """Those that lie in the fault itself, or in others."""
    scenario, fault, began_s = truth.scenario, record.fault, record.began_s or 0
    bus, paths = scenario.bus_of(fault).name, truth.paths(fault)
    for (_, out_s), (struck_s, _) in pairwise(record.conducted):
        if struck_s - out_s > settings.protection.restrike_hold_s:
            yield Excuse(out_s, struck_s, "pauses")
    for other in truth.faults:
        masks = _masks(other.fault, fault) and truth.joined(bus, scenario.bus_of(other.fault).name)
        if masks and (gone_s := truth.burned_until_s(other, until_s)) is not None:
            yield Excuse(other.began_s or 0, gone_s, "masked")
    earlier_s = [at_s for at_s, name in truth.trips if name in paths and at_s < until_s]
    if len(paths) > 1 and earlier_s:  # the second feeder may show the fault only once the first is open
        yield Excuse(began_s, earlier_s[0], "ring")
    if (small_s := _too_small_for_s(truth, settings, fault)) > 0:
        yield Excuse(began_s, began_s + small_s, "growing" if fault.initial_ohm else "small_current")
    if record.cancelled:
        yield Excuse(began_s, math.inf, "inverter")
    if any(ct_defects(scenario, name) & {"reversed", "dead"} for name in paths):
        yield Excuse(began_s, math.inf, "bad_ct")


def _masks(other: Fault, fault: Fault) -> bool:
    """A stronger fault elsewhere on the same phase takes away the voltage that drives this one."""
    return other.feeder != fault.feeder and other.phase == fault.phase and _ohm(other) <= _ohm(fault)


def _ohm(fault: Fault) -> float:
    return (fault.arc_ohm or ARCS[fault.arc][0].ohm) if fault.arc else (fault.resistance_ohm or 0)


def _too_small_for_s(truth: Truth, settings: Settings, fault: Fault) -> float:
    """How long the fault takes to draw a current that must be tripped."""
    least_a = settings.protection.min_trip_current_a * (1 + PICKUP_TOLERANCE)
    steps = math.ceil(fault.growth_s / _GROWTH_STEP_S) if fault.initial_ohm else 0
    ages_s = (step * _GROWTH_STEP_S for step in range(steps + 1))
    return next((s for s in ages_s if prospective_a(truth.scenario, fault, s)[0] >= least_a), math.inf)
