"""Holds what the relay did against the simulator's truth."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from relay.core.events import Alarm, Selected, Trip
from relay.lab.closed_loop import Run
from sim_ied.truth import FaultTruth

Outcome = Literal["right", "missed", "wheel_cut", "wrong"]
OUTCOMES: tuple[Outcome, ...] = ("right", "missed", "wheel_cut", "wrong")


@dataclass(frozen=True, slots=True)
class Judgement:
    outcome: Outcome
    why: str = ""


def judge(run: Run) -> Judgement:
    """The worst that applies: wrong, then wheel cut, then missed."""
    faults = [record for record in run.truth.faults if record.strikes]
    if wrong := [*_wrong_selections(run), *_wrong_trips(run, faults)]:
        return Judgement("wrong", "; ".join(dict.fromkeys(wrong)))
    missed = [why for record in faults if (why := _missed(run, record))]
    if cut := [
        event.feeder for event in run.events if isinstance(event, Trip) and event.reason == "wheel_cut"
    ]:
        return Judgement("wheel_cut", "; ".join([f"wheel cut of {', '.join(cut)}", *missed]))
    return Judgement("missed", "; ".join(missed)) if missed else Judgement("right")


def is_true(run: Run, selection: Selected) -> bool:
    """A fault had begun where the selection says."""
    return any(
        record.strikes and _began(record, selection.time_s) and _looks_like(run, record, selection.feeder)
        for record in run.truth.faults
    )


def _wrong_selections(run: Run) -> Iterator[str]:
    for event in run.events:
        if isinstance(event, Selected) and not is_true(run, event):
            yield f"{event.method} selected healthy {event.feeder or 'bus ' + event.bus}"


def _wrong_trips(run: Run, faults: list[FaultTruth]) -> Iterator[str]:
    for trip in (event for event in run.events if isinstance(event, Trip)):
        begun = [record for record in faults if _began(record, trip.time_s)]
        burning = [record for record in begun if record.ended_s is None or record.ended_s > trip.time_s]
        if trip.reason == "wheel_cut":
            if not any(_energised(run, record, trip.time_s) for record in burning):
                yield "wheel cut without a fault"
        elif not any(record.fault.feeder == trip.feeder for record in burning):
            gone = any(record.fault.feeder == trip.feeder for record in begun)
            yield (
                f"tripped {trip.feeder} after its fault went out"
                if gone
                else f"tripped healthy {trip.feeder}"
            )


def _missed(run: Run, record: FaultTruth) -> str | None:
    fault = record.fault
    if fault.standing and fault.duration_s == 0:
        return None  # over before the relay had seen a cycle
    selections = [event.feeder for event in run.events if isinstance(event, Selected)]
    selected = any(_looks_like(run, record, feeder) for feeder in selections)
    place = fault.feeder or f"bus {fault.bus}"
    if fault.feeder and run.scenario.feeders[fault.feeder].ct.condition != "sound":
        named = any(isinstance(e, Alarm) and e.active and e.subject == fault.feeder for e in run.events)
        return None if selected or named else f"{place}, with a bad CT, neither selected nor alarmed"
    if not selected:
        return f"{place} not selected"
    if fault.feeder and _must_trip(run, record) and fault.feeder not in run.truth.opened:
        return f"{place} selected but not opened"
    return None


def _must_trip(run: Run, record: FaultTruth) -> bool:
    fault, bus = record.fault, run.scenario.bus_of(record.fault)
    if not fault.lasting or fault.resistance_ohm is None:
        return fault.lasting
    full_v = bus.phase_v * min(bus.voltage_percent / 100, 1)
    return full_v / fault.resistance_ohm >= run.settings.protection.min_trip_current_a


def _looks_like(run: Run, record: FaultTruth, feeder: str | None) -> bool:
    """A fault behind a dead CT is truly on none of the measured feeders."""
    actual = record.fault.feeder
    return actual == feeder or (
        feeder is None and actual is not None and run.scenario.feeders[actual].ct.condition == "dead"
    )


def _began(record: FaultTruth, time_s: float) -> bool:
    return record.began_s is not None and record.began_s <= time_s


def _energised(run: Run, record: FaultTruth, time_s: float) -> bool:
    moves = [
        entry.kind
        for entry in run.truth.timeline
        if entry.subject == record.fault.feeder
        and entry.kind in ("opened", "closed")
        and entry.time_s <= time_s
    ]
    return moves[-1:] != ["opened"]
