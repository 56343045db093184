"""The relay's core and the simulator in one loop, in memory and faster than real time."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relay.core.block import Block
from relay.core.events import Event, Reclose, Selected, StateChanged, Trip
from relay.core.knowledge import StationKnowledge, stored_form
from relay.core.relay import Relay
from relay.lab.as_operated import as_operated
from relay.lab.permit_bypass import permit_bypassed
from settings.model import Settings
from settings.operation import Operation
from settings.protection import Protection
from sim_ied.cases.editing import updated
from sim_ied.devices import channels
from sim_ied.devices.mishaps import Restart
from sim_ied.network import plant
from sim_ied.scenario import Scenario
from sim_ied.simulation import SimulatedSamples, Simulation
from sim_ied.truth import Truth

_IDLE_S = 0.3  # an idle relay is watched this long after the last thing that happened
_MARGIN_S = 0.5


@dataclass(frozen=True, slots=True)
class Run:
    """What both sides did in one scenario."""

    scenario: Scenario
    settings: Settings
    """With the straps and the setting group worked in."""
    events: list[Event]
    truth: Truth
    samples: SimulatedSamples | None
    """Only if asked for."""


def settings_data(scenario: Scenario) -> dict[str, Any]:
    """The tables of a settings file for this scenario's channels; not armed, and without a network."""
    data: dict[str, Any] = {
        "frequency_hz": scenario.frequency_hz,
        "bus": [_bus(scenario, bus) for bus in scenario.bus],
    }
    if scenario.dead_times_s:
        data["protection"] = {"reclose": {"dead_times_s": list(scenario.dead_times_s)}}
    if scenario.coupler:
        data["coupler"] = [
            {"name": c.name, "buses": list(c.buses), "breaker_closed": channels.position(c.name)}
            for c in scenario.coupler
        ]
    return data


def settings_for(scenario: Scenario, protection: Protection | None = None) -> Settings:
    """Armed settings for this scenario's channels."""
    data = settings_data(scenario)
    protection = updated(protection or Protection(), **data.get("protection", {}))
    return Settings.model_validate(data | {"armed": True, "protection": protection})


def run(
    scenario: Scenario,
    settings: Settings | None = None,
    *,
    stop_early: bool = True,
    keep_samples: bool = False,
    permit: bool = True,
    operation: Operation | None = None,
) -> Run:
    """Runs to the scenario's end or, with `stop_early`, until neither side has anything left to do.

    `permit=False` is for tests that show what the selectors would do by themselves. `operation` holds throughout.
    """
    with nullcontext() if permit else permit_bypassed():
        return _run(
            scenario, settings or settings_for(scenario), operation or Operation(), stop_early, keep_samples
        )


def _run(
    scenario: Scenario, file: Settings, operation: Operation, stop_early: bool, keep_samples: bool
) -> Run:
    simulation, relay = Simulation(scenario), _RestartingRelay(file, operation, scenario)
    analog = _columns(file.analog_channels, simulation.analog_names)
    status = _columns(file.status_channels, simulation.status_names)
    settings = as_operated(file, operation)
    # No breaker moves sooner than this after a command, so the simulator may run that far ahead.
    lead_s = min(
        (min(f.breaker.opening_s, f.breaker.closing_s) for f in scenario.feeders.values()), default=1
    )
    chunk = int(lead_s * scenario.rate_hz)
    events: list[Event] = []
    kept: list[SimulatedSamples] = []
    decided_s = 0.0
    while simulation.remaining and not (stop_early and _settled(simulation, relay, settings, decided_s)):
        samples = simulation.advance(min(chunk, simulation.remaining))
        if keep_samples:
            kept.append(samples)
        for event in relay.process(Block(samples.analog[:, analog], samples.status[:, status])):
            events.append(event)
            if isinstance(event, Trip):
                simulation.trip(event.feeder, event.time_s)
            elif isinstance(event, Reclose):
                simulation.close(event.feeder, event.time_s)
            if isinstance(event, Selected | Trip | StateChanged):
                decided_s = event.time_s
    events += relay.finish()
    return Run(scenario, settings, events, simulation.truth, _joined(kept) if kept else None)


class _RestartingRelay:
    """The core through a scenario's restarts, which only its stored knowledge survives. Times are the scenario's."""

    def __init__(self, settings: Settings, operation: Operation, scenario: Scenario) -> None:
        self._settings, self._operation, self._rate_hz = settings, operation, scenario.rate_hz
        restarts = (trouble for trouble in scenario.trouble if isinstance(trouble, Restart))
        self._outages = sorted((scenario.sample_at(r.at_s), scenario.sample_at(r.until_s)) for r in restarts)
        self._began = self._count = 0
        self._early_events: list[Event] = []
        self._relay = self._start(None)

    @property
    def idle(self) -> bool:
        return self._relay.idle

    @property
    def in_dead_time(self) -> bool:
        return self._relay.in_dead_time

    @property
    def longest_dead_time_s(self) -> float:
        """Of the file and all its groups, whatever is in force."""
        file = self._settings
        lists = [file.protection.reclose.dead_times_s, *(group.dead_times_s or () for group in file.group)]
        return max(max(times_s, default=0) for times_s in lists) * any(f.reclose for f in file.feeders)

    def process(self, block: Block) -> list[Event]:
        first, events = self._count, []
        self._count += len(block.analog)
        while True:
            stop = min(self._outages[0][0], self._count) if self._outages else self._count
            if (start := max(self._began, first)) < stop:
                rows = slice(start - first, stop - first)
                decided = self._relay.process(Block(block.analog[rows], block.status[rows]))
                events += self._timed(self._early_events + decided)
                self._early_events = []
            if stop == self._count:
                return events
            self._began = max(self._began, self._outages.pop(0)[1])
            stored, _ = stored_form.decode(stored_form.encode(self._relay.knowledge, stop / self._rate_hz))
            stored.recall()
            self._relay = self._start(stored)

    def finish(self) -> list[Event]:
        return self._timed(self._relay.finish())

    def _start(self, knowledge: StationKnowledge | None) -> Relay:
        relay = Relay(self._settings, self._rate_hz, knowledge, self._began / self._rate_hz)
        self._early_events = relay.operate(self._operation)
        return relay

    def _timed(self, events: list[Event]) -> list[Event]:
        if not self._began:
            return events
        return [_later(event, self._began / self._rate_hz) for event in events]


def _later(event: Event, by_s: float) -> Event:
    times = {key: getattr(event, key, None) for key in ("time_s", "inception_s")}
    changes: dict[str, Any] = {key: time_s + by_s for key, time_s in times.items() if time_s is not None}
    return replace(event, **changes)


def wheel_cut_within_s(settings: Settings) -> float:
    """From a fault's start, through every round of selection, to well past the first wheel cut."""
    return (settings.protection.max_rounds + 1) * _round_s(settings)


def _round_s(settings: Settings) -> float:
    return max(bus.trip_delay_s for bus in settings.bus) + settings.protection.redetect_delay_s


def _settled(simulation: Simulation, relay: _RestartingRelay, settings: Settings, decided_s: float) -> bool:
    if not simulation.played_out:
        return False
    unchanged_s, undecided_s = simulation.time_s - simulation.last_change_s, simulation.time_s - decided_s
    if min(unchanged_s, undecided_s) <= _IDLE_S or relay.in_dead_time:
        return False
    # A close that is forbidden has to be waited for too.
    if not all(simulation.truth.closed.values()) and unchanged_s <= relay.longest_dead_time_s + _IDLE_S:
        return False
    if relay.idle and simulation.truth.at_rest(simulation.time_s):
        return True
    waiting_s = _round_s(settings) + max(settings.protection.restrike_hold_s, _MARGIN_S)
    return unchanged_s > wheel_cut_within_s(settings) and undecided_s > waiting_s


def _joined(parts: list[SimulatedSamples]) -> SimulatedSamples:
    return SimulatedSamples(
        np.vstack([part.analog for part in parts]), np.vstack([part.status for part in parts])
    )


def _columns(wanted: tuple[str, ...], given: tuple[str, ...]) -> list[int]:
    if missing := [name for name in wanted if name not in given]:
        raise ValueError(f"the settings use channels that the scenario does not give: {missing}")
    return [given.index(name) for name in wanted]


def _bus(scenario: Scenario, bus: plant.PlantBus) -> dict[str, Any]:
    data: dict[str, Any] = {
        "name": bus.name,
        "rated_kv": bus.rated_kv,
        "earthing": bus.earthing_in_settings or bus.earthing,
    }
    data["trip_delay_s"] = scenario.trip_delay_s
    if scenario.instruments.voltages != "residual":
        data["phase_voltages"] = list(channels.phase_voltages(scenario, bus))
    if scenario.instruments.voltages != "phases":
        data["residual_voltage"] = channels.residual_voltage(scenario, bus)
    return data | {"feeder": [_feeder(scenario, feeder) for feeder in bus.feeder]}


def _feeder(scenario: Scenario, feeder: plant.PlantFeeder) -> dict[str, Any]:
    data: dict[str, Any] = {"name": feeder.name}
    if scenario.dead_times_s:
        data["reclose"] = True
    if feeder.measured_by != "phases":
        data["residual_current"] = channels.residual_current(feeder)
    if feeder.gives_phase_currents:
        data["phase_currents"] = list(channels.bay_currents(feeder))
    if scenario.instruments.breaker_status:
        data["breaker_closed"] = channels.position(feeder.name)
    if feeder.phase_ct:
        data["phase_ct"] = [
            {"name": ct.name, "currents": list(channels.phase_currents(feeder, ct))} for ct in feeder.phase_ct
        ]
    return data
