"""The journal's events, grouped by disturbance for the live page."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from relay.core.events import Selected
from relay.core.status import Status
from relay.core.summary import describe
from relay.service.station.journal import DETAIL_KINDS

_Event = dict[str, Any]
_ONLY_IN_A_DISTURBANCE = ("Selected", "OpenPhase", "Trip", "Refused", "Returned")


@dataclass(slots=True)
class _EventGroup:
    disturbance: bool
    events: list[_Event] = field(default_factory=list)
    started: set[str] = field(default_factory=set)
    """Bus sections that have not returned yet."""


def grouped(events: Sequence[_Event], status: Status | None) -> list[dict[str, Any]]:
    """Newest first: each disturbance from its start to its return, and the runs of events between them.

    `events` are the journal's, oldest first and with details. A fault that the diagram shows takes its phase
    and resistance from `status`, as the diagram does; the others take their last assessment.
    """
    feeders = [feeder for bus in status.buses for feeder in bus.feeders] if status else []
    indicated = {feeder.name: feeder for feeder in feeders if feeder.selected_by}
    active = _active(status)
    shown = []
    for group in reversed(_groups(events)):
        faults = _faults(group.events)
        for fault in faults:
            if live := indicated.pop(fault["feeder"], None):
                fault |= {"phase": live.phase, "resistance_ohm": live.resistance_ohm}
        rows = [_row(event) for event in group.events if event["event"] not in DETAIL_KINDS]
        if rows:
            decisive = [e for e in group.events if e["event"] in ("Selected", "OpenPhase", "Trip", "Refused")]
            shown.append(
                {
                    "time": rows[0]["time"],
                    "verdict": _verdict(group, faults, bool(group.started & active)),
                    "faults": faults,
                    "record": next((e["record"] for e in decisive + group.events if e["record"]), None),
                    "events": rows,
                }
            )
        active -= group.started
    return shown


def standing_refusals(events: Sequence[_Event], status: Status | None) -> list[dict[str, Any]]:
    """The permit's last refusal of each feeder that has not been tripped since, while its bus has not returned."""
    refusals: dict[str, _Event] = {}
    for event in events:
        if event["event"] == "Refused":
            refusals[event["feeder"]] = event
        elif event["event"] == "Trip":
            refusals.pop(event["feeder"], None)
        elif event["event"] in ("Started", "Returned"):
            refusals = {name: refusal for name, refusal in refusals.items() if refusal["bus"] != event["bus"]}
    active = _active(status)
    return [
        {key: e[key] for key in ("feeder", "row", "text")} for e in refusals.values() if e["bus"] in active
    ]


def _active(status: Status | None) -> set[str]:
    return {bus.name for bus in status.buses if bus.state != "idle"} if status else set()


def _groups(events: Sequence[_Event]) -> list[_EventGroup]:
    groups = [_EventGroup(False)]
    for event in events:
        kind, bus, last = event["event"], event["bus"], groups[-1]
        # A second start of one bus follows a restart; the oldest disturbance's start may be out of reach.
        if kind == "Started" and (not last.started or bus in last.started):
            groups.append(_EventGroup(True))
        elif kind in _ONLY_IN_A_DISTURBANCE and len(groups) == 1 and not last.disturbance:
            last.disturbance, last.started = True, {bus}
        elif last.disturbance and not last.started and kind not in (*_ONLY_IN_A_DISTURBANCE, *DETAIL_KINDS):
            groups.append(_EventGroup(False))
        group = groups[-1]
        group.events.append(event)
        if kind == "Started":
            group.started.add(bus)
        elif kind == "Returned":
            group.started.discard(bus)
    return groups


def _faults(events: Sequence[_Event]) -> list[dict[str, Any]]:
    faults: dict[tuple[str, str | None], dict[str, Any]] = {}
    for event in (event for event in events if event["event"] in ("Selected", "Assessed")):
        place = {"bus": event["bus"], "feeder": event["feeder"]}
        fault = faults.setdefault(
            (event["bus"], event["feeder"]), place | {"phase": None, "resistance_ohm": None}
        )
        fault |= {key: event[key] for key in ("phase", "resistance_ohm", "nature") if event.get(key)}
    return list(faults.values())


def _verdict(group: _EventGroup, faults: list[dict[str, Any]], running: bool) -> str | None:
    if not group.disturbance:
        return None
    if faults:
        return "located"
    if any(event.get("code") == "not_located" or event.get("earth_fault") for event in group.events):
        return "unlocated"
    if any(event["event"] == "OpenPhase" for event in group.events):
        return "open_phase"
    return "started" if running else "no_fault"


def _row(event: _Event) -> dict[str, Any]:
    text = event["text"]
    if event["event"] == "Selected":  # without its first estimates, which the heading's replace
        text = describe(Selected(0, event["bus"], event["feeder"], event["method"], None, None, None))
    return {"id": event["id"], "time": event["time"], "event": event["event"], "text": text}
