"""Earth-fault alarms on a network that has no earth fault, and what in the simulator's truth excuses them."""

from collections.abc import Iterator
from dataclasses import dataclass

from relay.core.events import Alarm, Event, Returned, Selected, Started
from relay.lab.closed_loop import Run
from sim_ied.incidents.tables import CoilStep, Injection, VtFuse
from sim_ied.network.standing import standing_u0_percent
from sim_ied.truth import Truth

# `bus_fault` and `not_tripped` follow a selection, and are judged as that.
_UNLOCATED = ("not_located", "not_cleared")


@dataclass(frozen=True, slots=True)
class HealthyAlarm:
    """The relay told the operator of an earth fault that it could not locate, and there was none."""

    code: str
    """The alarm's, or `unlocated` for a disturbance that ended with that verdict."""
    excuse: str | None


def healthy_alarms(run: Run) -> list[HealthyAlarm]:
    """Each once."""
    found = (
        HealthyAlarm(code, _excuse(run, event, from_s))
        for code, from_s, event in _claims(run.events)
        if not _had_fault(run, event, from_s)
    )
    return list(dict.fromkeys(found))


def coil_is_tuning(truth: Truth, bus: str, time_s: float) -> bool:
    """A plunger or an injection has begun to stir this network's neutral."""
    tuning = (e for e in truth.scenario.event if isinstance(e, Injection | CoilStep) and e.duration_s)
    return any(event.at_s <= time_s and truth.joined(event.bus, bus) for event in tuning)


def capacitive_sources(run: Run, bus: str, time_s: float) -> list[str]:
    """The feeders of this network that have one, or had so lately that U0 may still be ringing down."""
    feeders = run.truth.unbalanced(time_s - 2 * run.settings.protection.restrike_hold_s, time_s)
    return [name for name in feeders if run.truth.joined(run.scenario.bus_at(name).name, bus)]


def _claims(events: list[Event]) -> Iterator[tuple[str, float, Event]]:
    """The code, the time from which it speaks, and the event."""
    started_s: dict[str, float] = {}
    selected_s = -1.0
    for event in events:
        if isinstance(event, Started):
            started_s[event.bus] = event.time_s
        elif isinstance(event, Selected):
            selected_s = event.time_s
        elif isinstance(event, Alarm) and event.active and event.code in _UNLOCATED:
            yield event.code, event.time_s, event
        elif isinstance(event, Returned) and event.earth_fault and selected_s < started_s.get(event.bus, 0):
            yield "unlocated", started_s.get(event.bus, 0), event


def _had_fault(run: Run, event: Event, from_s: float) -> bool:
    """One that has just gone out counts, as it does for a selection."""
    truth, since_s = run.truth, from_s - 2 * run.settings.protection.restrike_hold_s
    return any(
        (until_s := truth.burned_until_s(record, event.time_s)) is not None
        and until_s >= since_s
        and truth.joined(run.scenario.bus_of(record.fault).name, event.bus)
        for record in truth.faults
    )


def _excuse(run: Run, event: Event, from_s: float) -> str | None:
    """Something else has truly displaced the neutral, or the only voltage that the relay is given."""
    scenario, truth, time_s = run.scenario, run.truth, event.time_s
    here = [bus for bus in scenario.bus if truth.joined(bus.name, event.bus)]
    struck = any(record.began_s is not None and record.began_s <= time_s for record in truth.faults)
    closed = {name for name in scenario.feeders if truth.closed_at(name, time_s)}
    standing = max(standing_u0_percent(bus, closed, scenario) for bus in here)
    fuses = [e for e in scenario.event if isinstance(e, VtFuse) and e.side == "primary" and e.at_s <= time_s]
    causes = {
        "open_phase": any(
            truth.joined(scenario.bus_at(f).name, event.bus) for f in truth.open_phases(time_s)
        ),
        "capacitive_source": any(capacitive_sources(run, event.bus, at_s) for at_s in (from_s, time_s)),
        "coil_tuning": coil_is_tuning(truth, event.bus, time_s),
        "inverter": any(_inverter_is_on(truth, bus.name, time_s) for bus in here),
        "ferroresonance": struck and any(bus.vt.knee_percent for bus in here),
        "vt_fuse": bool(fuses) and scenario.instruments.voltages == "residual",
        "standing_u0": standing >= run.settings.protection.u0_return_percent,
    }
    return next((name for name, applies in causes.items() if applies), None)


def _inverter_is_on(truth: Truth, bus: str, time_s: float) -> bool:
    """It holds U0 until its next test, though the fault has gone."""
    moves = [e.detail for e in truth.timeline if e.subject == bus and e.time_s <= time_s]
    return moves.count("inverter on") > moves.count("inverter off")
