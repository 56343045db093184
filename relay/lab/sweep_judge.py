"""Holds what the relay did in a closed-loop run against the simulator's truth."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from relay.core.alarm_codes import CAUGHT
from relay.core.events import Alarm, Assessed, Selected, Trip
from relay.lab.as_operated import feeder_in
from relay.lab.closed_loop import Run
from relay.lab.earth_alarms import HealthyAlarm, capacitive_sources, coil_is_tuning, healthy_alarms
from relay.lab.lateness import TripTiming, trip_timings
from relay.lab.reclosing_judge import missed_closes, wrong_closes
from relay.lab.trip_check import ErrorKind, RelayError, check_trip, ct_defects, must_trip
from sim_ied.devices.mishaps import FalsePosition, Restart
from sim_ied.truth import FaultTruth

Outcome = Literal["right", "missed", "wheel_cut", "wrong"]
OUTCOMES: tuple[Outcome, ...] = ("right", "missed", "wheel_cut", "wrong")


@dataclass(frozen=True, slots=True)
class Judgement:
    """The judge's word on one run."""

    outcome: Outcome
    why: str = ""
    errors: tuple[ErrorKind, ...] = ()
    """Each kind once. A wheel cut that opens a healthy feeder is here, though its outcome is not "wrong"."""
    wrong_phases: tuple[str, ...] = ()
    """Reported, and of no effect on the outcome."""
    timings: tuple[TripTiming, ...] = ()
    healthy_alarms: tuple[HealthyAlarm, ...] = ()


def judge(run: Run) -> Judgement:
    """The worst that applies: wrong, then wheel cut, then missed, which a late trip is too."""
    timings, alarms = trip_timings(run.truth, run.settings), healthy_alarms(run)
    late = [RelayError("late_trip", str(timing)) for timing in timings if timing.overdue]
    wrong = [*_wrong_selections(run), *_false_alarms(run), *wrong_closes(run)]
    wrong += [
        RelayError("false_earth_alarm", f"{alarm.code} on a healthy network")
        for alarm in alarms
        if not alarm.excuse
    ]
    wrong += [RelayError("crash", alarm.text) for alarm in _alarms(run) if alarm.code in CAUGHT]
    tried: list[RelayError] = []
    trips = [event for event in run.events if isinstance(event, Trip)]
    for trip in trips:
        if trip.reason == "open_phase" and trip.feeder in run.truth.open_phases(trip.time_s):
            continue
        if error := check_trip(run.truth, run.settings, trip.time_s, trip.feeder):
            burning = any(run.truth.burning(record, trip.time_s) for record in run.truth.faults)
            on_trial = trip.reason == "wheel_cut" and error.kind == "healthy_opened" and burning
            (tried if on_trial else wrong).append(error)
    cut = [trip.feeder for trip in trips if trip.reason == "wheel_cut"]
    missed = [
        *(why for record in run.truth.faults if (why := _missed(run, record))),
        *_missed_open_phases(run),
        *missed_closes(run),
        *(error.text for error in late),
    ]
    reasons = [error.text for error in wrong] + [f"wheel cut of {', '.join(cut)}"] * bool(cut) + missed
    return Judgement(
        "wrong" if wrong else "wheel_cut" if cut else "missed" if missed else "right",
        "; ".join(dict.fromkeys(reasons)),
        tuple(dict.fromkeys(error.kind for error in wrong + tried + late)),
        tuple(_wrong_phases(run)),
        tuple(timings),
        tuple(alarms),
    )


def is_true(run: Run, selection: Selected) -> bool:
    """Where it says there was a fault, a broken conductor, a capacitive source or a coil being tuned."""
    scenario, time_s = run.scenario, selection.time_s
    if any(event.feeder == selection.feeder and event.at_s <= time_s for event in scenario.breaks):
        return True
    sources = capacitive_sources(run, selection.bus, time_s)
    if sources and selection.feeder in (None, *sources):
        return True
    if selection.feeder is None and coil_is_tuning(run.truth, selection.bus, time_s):
        return True
    return any(_names(run, record, selection) and _recent(run, record, time_s) for record in run.truth.faults)


def _names(run: Run, record: FaultTruth, selection: Selected | Assessed) -> bool:
    """A ring's fault is on either of its feeders, and one behind a dead CT on none of the measured ones."""
    fault = record.fault
    if not record.strikes or (record.began_s or 0) > selection.time_s:
        return False
    if selection.feeder:
        return selection.feeder in run.truth.paths(fault)
    unmeasured = fault.feeder is None or run.scenario.feeders[fault.feeder].ct.condition == "dead"
    return unmeasured and run.truth.joined(run.scenario.bus_of(fault).name, selection.bus)


def _recent(run: Run, record: FaultTruth, time_s: float) -> bool:
    """A fault that went out long ago does not make a later selection of its feeder true."""
    return record.ended_s is None or time_s <= record.ended_s + 2 * run.settings.protection.restrike_hold_s


def _wrong_selections(run: Run) -> Iterator[RelayError]:
    for event in run.events:
        if isinstance(event, Selected) and not is_true(run, event):
            yield RelayError(
                "wrong_selection", f"{event.method} selected healthy {event.feeder or 'bus ' + event.bus}"
            )


def _alarms(run: Run) -> Iterator[Alarm]:
    return (event for event in run.events if isinstance(event, Alarm) and event.active)


def _false_alarms(run: Run) -> Iterator[RelayError]:
    """Of those that accuse a feeder's CT, breaker or conductors."""
    for alarm in _alarms(run):
        if alarm.subject in run.scenario.feeders and _is_false(run, alarm):
            yield RelayError("false_alarm", f"false alarm {alarm.code} of {alarm.subject}")


def _is_false(run: Run, alarm: Alarm) -> bool:
    scenario, name, code = run.scenario, alarm.subject, alarm.code
    if code.startswith("ct_"):
        return code.removeprefix("ct_") not in ct_defects(scenario, name)
    if code == "open_phase":
        broken = any(event.feeder == name and event.at_s <= alarm.time_s for event in scenario.breaks)
        return not broken and name not in capacitive_sources(run, alarm.bus, alarm.time_s)
    if code == "reclose_lockout":
        return not any(feeder == name and at_s <= alarm.time_s for at_s, feeder in run.truth.trips)
    if code.startswith(("breaker_", "reclose_")):
        lies = (t for t in scenario.trouble if isinstance(t, FalsePosition) and t.at_s <= alarm.time_s)
        stuck = scenario.breakers[name].stuck
        return not stuck and (code.endswith("_failure") or all(lie.breaker != name for lie in lies))
    return False


def _missed(run: Run, record: FaultTruth) -> str | None:
    fault = record.fault
    if not record.strikes or (fault.standing and fault.duration_s == 0):
        return None  # it never struck, or was over before the relay had seen a cycle
    if record.ended_s is not None and any(
        isinstance(t, Restart) and t.at_s <= (record.began_s or 0) and record.ended_s <= t.until_s
        for t in run.scenario.trouble
    ):
        return None  # it came and went while the relay was off
    if any(feeder_in(run.settings, name).mode == "off" for name in run.truth.paths(fault)):
        return None
    selected = any(isinstance(event, Selected) and _follows(run, record, event) for event in run.events)
    place = fault.feeder or f"bus {fault.bus}"
    if fault.feeder and ct_defects(run.scenario, fault.feeder) & {"reversed", "dead"}:
        named = any(alarm.subject == fault.feeder and alarm.code.startswith("ct_") for alarm in _alarms(run))
        return None if selected or named else f"{place}, with a bad CT, neither selected nor alarmed"
    if not selected:
        return f"{place} not selected"
    return f"{place} selected but not opened" if must_trip(run.truth, run.settings, record) else None


def _follows(run: Run, record: FaultTruth, selection: Selected) -> bool:
    """The selection is of this fault, or stands from the break or the strike just before it."""
    if selection.feeder and any(
        event.feeder == selection.feeder == record.fault.feeder for event in run.scenario.breaks
    ):
        return True
    same = [other for other in run.truth.faults if other.fault.feeder == record.fault.feeder]
    return any(
        _names(run, other, selection) and _recent(run, other, max(selection.time_s, record.began_s or 0))
        for other in same
    ) and _recent(run, record, selection.time_s)


def _missed_open_phases(run: Run) -> Iterator[str]:
    earthed = {record.fault.feeder for record in run.truth.faults if record.strikes and record.fault.lasting}
    named = {alarm.subject for alarm in _alarms(run) if alarm.code == "open_phase"}
    for event in run.scenario.breaks:
        if event.feeder not in earthed | named and feeder_in(run.settings, event.feeder).mode != "off":
            yield f"open phase of {event.feeder} not alarmed"


def _wrong_phases(run: Run) -> Iterator[str]:
    """By the relay's last word on each place."""
    last = {
        event.feeder: event for event in run.events if isinstance(event, Selected | Assessed) and event.phase
    }
    for feeder, event in last.items():
        phases = {record.fault.phase for record in run.truth.faults if _names(run, record, event)}
        if phases and event.phase not in phases:
            yield f"{feeder or 'bus'}: {event.phase} for {'/'.join(sorted(phases))}"
