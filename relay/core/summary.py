"""Events put into a result for programs and into sentences for people."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

from relay.core import alarm_codes
from relay.core import events as ev

_TRIP_REASONS = {
    "selected": "its fault outlasted the delay",
    "switch_onto_fault": "it was closed onto a fault",
    "trip_curve": "its fault outlasted the delay for its current",
    "wheel_cut": "on trial, in the wheel cut",
    "open_phase": "its broken conductor outlasted the delay",
}
_RECLOSE_STATES = {
    "off": "off",
    "ready": "ready",
    "dead_time": "in its dead time",
    "reclaim": "in its reclaim time",
    "lockout": "locked out",
}


def summarise(events: Iterable[ev.Event]) -> dict[str, Any]:
    """The result of a replay: the verdict, the first fault's inception and nature, and what was decided."""
    events = list(events)
    result: dict[str, Any] = {"inception_s": None, "nature": None, "trips": [], "alarms": []}
    selections: dict[tuple[str, str | None], dict[str, Any]] = {}
    for event in events:
        common = {"time_s": round(event.time_s, 6), "bus": event.bus}
        if isinstance(event, ev.Selected):
            if not selections and event.inception_s is not None:
                result["inception_s"] = round(event.inception_s, 6)
            first = {**common, "feeder": event.feeder, "method": event.method}
            selections.setdefault(
                (event.bus, event.feeder), first | dict.fromkeys(("phase", "resistance_ohm"))
            )
        if isinstance(event, ev.Selected | ev.Assessed) and (event.bus, event.feeder) in selections:
            known = {"phase": event.phase, "resistance_ohm": event.resistance_ohm}
            selections[event.bus, event.feeder] |= {k: v for k, v in known.items() if v is not None}
            if isinstance(event, ev.Assessed) and (event.bus, event.feeder) == next(iter(selections)):
                result["nature"] = event.nature
        elif isinstance(event, ev.Trip):
            result["trips"].append({**common, "feeder": event.feeder, "reason": event.reason})
        elif isinstance(event, ev.Alarm) and event.active:
            result["alarms"].append(
                {**common, "code": event.code, "subject": event.subject, "text": event.text}
            )
    open_phases = [_brief(e, "feeder", "phase", "method") for e in events if isinstance(e, ev.OpenPhase)]
    refusals = [_brief(e, "feeder", "reason", "row") for e in events if isinstance(e, ev.Refused)]
    listed = {"selections": list(selections.values()), "open_phases": open_phases, "refusals": refusals}
    reclosing = {
        "closes": [_brief(e, "feeder", "shot") for e in events if isinstance(e, ev.Reclose)],
        "lockouts": [
            _brief(e, "feeder", "reason")
            for e in events
            if isinstance(e, ev.ReclosingChanged) and e.state == "lockout"
        ],
    }
    return {"verdict": verdict(events)} | result | listed | reclosing


def verdict(events: Sequence[ev.Event]) -> Literal["located", "unlocated", "blocked", "no_fault"]:
    """The one word for a record. `blocked`: for part of it no earth fault could have been seen."""
    codes = {event.code for event in events if isinstance(event, ev.Alarm)}
    if any(isinstance(event, ev.Selected) for event in events):
        return "located"
    if "not_located" in codes or any(isinstance(e, ev.Returned) and e.earth_fault for e in events):
        return "unlocated"
    return "blocked" if codes & {*alarm_codes.BLINDING, "core_failed"} else "no_fault"


def _brief(event: ev.Event, *fields: str) -> dict[str, Any]:
    return {"time_s": round(event.time_s, 6), "bus": event.bus} | {f: getattr(event, f) for f in fields}


def describe(event: ev.Event) -> str:
    """One sentence, as plain text."""
    match event:
        case ev.Started():
            return f"Bus {event.bus} started ({event.detector}) at U0 = {event.u0_percent:.1f} %."
        case ev.StateChanged():
            return (
                f"Bus {event.bus} is {event.state.replace('wheel_cut', 'in the wheel cut')}{_round(event)}."
            )
        case ev.Analysed():
            return _describe_answer(event)
        case ev.Selected():
            return f"Earth fault on {_place(event)}{_details(event)}, selected by {event.method}."
        case ev.Assessed():
            strikes = f", {event.strikes} strikes" if event.strikes > 1 else ""
            return f"The fault on {_place(event)} is {event.nature}{_details(event)}{strikes}."
        case ev.OpenPhase():
            return f"Broken conductor on {event.feeder}{_phase(event)}, found by {event.method}."
        case ev.Returned(reason=ev.SAMPLES_ENDED):
            return f"The samples end while bus {event.bus} is still disturbed."
        case ev.Returned():
            return f"Bus {event.bus} returned: {event.reason}."
        case ev.Alarm():
            return event.text if event.active else f"Cleared: {event.text}"
    return _describe_command(event)


def _describe_command(event: ev.Event) -> str:
    match event:
        case ev.Trip(early=True):
            return f"Trip {event.feeder}: its fault was queued when another's delay ended."
        case ev.Trip():
            return f"Trip {event.feeder}: {_TRIP_REASONS[event.reason]}."
        case ev.Refused():
            why = "".join(f": {row.text}" for row in event.permit if row.name == event.row)
            return f"The permit refuses to trip {event.feeder}, in its row {event.row}{why}."
        case ev.Reclose(shot=0):
            return f"Reclose {event.feeder}: opening it did not clear the fault."
        case ev.Reclose():
            return f"Reclose {event.feeder}: shot {event.shot}, as its dead time is over."
        case ev.Released():
            return f"Command to {event.feeder} released."
        case ev.ReclosingChanged():
            return f"Reclosing of {event.feeder} is {_RECLOSE_STATES[event.state]}: {event.reason}."
        case ev.Commanded():
            return _describe_operation(event)
    return type(event).__name__


def _describe_operation(event: ev.Commanded) -> str:
    client = f"{event.who}, over {event.via}"
    if event.refusal is None:
        return f'The command "{event.command}" was given by {client}.'
    what = "A connection" if event.command == "connect" else f'The command "{event.command}"'
    return f"{what} from {client}, was refused: {event.refusal.rstrip('.')}."


def _describe_answer(event: ev.Analysed) -> str:
    answer = {"feeder": f"names {', '.join(event.feeders)}", "none": "names no feeder", "abstain": "abstains"}
    section = f", section {event.section}" if event.section else ""
    advisory = " (advisory)" if event.advisory else ""
    overruled = f" Overruled by {event.overruled_by}." if event.overruled_by else ""
    return f"{event.method}{advisory} {answer[event.answer]}{section}: {event.reason.rstrip('.')}.{overruled}"


def _round(event: ev.StateChanged) -> str:
    return f", round {event.round}" if event.state == "selecting" else ""


def _place(event: ev.Selected | ev.Assessed) -> str:
    return event.feeder or f"bus {event.bus} or unmeasured plant"


def _details(event: ev.Selected | ev.Assessed) -> str:
    return _phase(event) + ("" if event.resistance_ohm is None else f", about {event.resistance_ohm:g} Ω")


def _phase(event: ev.Selected | ev.Assessed | ev.OpenPhase) -> str:
    return f", phase {event.phase}" if event.phase else ""
