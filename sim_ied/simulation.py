"""A scenario running in memory: commands in, samples and the truth out."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sim_ied.devices import channels
from sim_ied.devices.breakers import Breakers
from sim_ied.devices.coil_control import add_coil_controls
from sim_ied.devices.measurement import Measurement
from sim_ied.devices.mishaps import Spell
from sim_ied.engine.circuit import Floats
from sim_ied.engine.solver import Process, Solver, Starter, Wait
from sim_ied.incidents import disturbances
from sim_ied.incidents.faults import EarthFault
from sim_ied.incidents.saturation import add_saturable_vts
from sim_ied.incidents.tables import Event, Switching
from sim_ied.network.builder import NetworkCircuit
from sim_ied.scenario import Scenario
from sim_ied.truth import FaultTruth, Happening, Truth

MAX_STATES = 2500  # 50 MB a matrix, and seconds for each switching


@dataclass(frozen=True, slots=True)
class SimulatedSamples:
    """One sample a row."""

    analog: Floats
    """Primary volts and amperes, in the order of `Simulation.analog_names`; NaN where lost."""
    status: NDArray[np.int8]
    """1 for closed, 0 for open and -1 for unknown, in the order of `Simulation.status_names`."""


class Simulation:
    """Sample n is taken at n / rate_hz. The samples do not depend on how many are asked for at once."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.count = 0
        """Samples given so far."""
        self._reporting = scenario.reporting_breakers
        self.analog_names = tuple(channel.name for channel in channels.analog(scenario))
        self.status_names = tuple(map(channels.position, self._reporting))
        closed = {name: breaker.closed for name, breaker in scenario.breakers.items()}
        self.truth = Truth(scenario, closed, [FaultTruth(fault) for fault in scenario.fault])
        self._positions = np.array([closed[name] for name in self._reporting], dtype=np.int8)
        timed = [*scenario.event, *(trouble for trouble in scenario.trouble if isinstance(trouble, Spell))]
        self._last_event_s = max((e.at_s + (getattr(e, "duration_s", 0) or 0) for e in timed), default=0)
        self._build()
        self._measurement = Measurement(scenario, self._solver.past)

    @property
    def time_s(self) -> float:
        """Time of the next sample."""
        return self.count / self.scenario.rate_hz

    @property
    def remaining(self) -> int:
        """Samples up to the scenario's duration. It can be run beyond that."""
        return max(0, self.scenario.sample_at(self.scenario.duration_s) - self.count)

    @property
    def last_change_s(self) -> float:
        """When the last thing happened, or the last event, trouble or growing fault will have run its course."""
        truth = self.truth
        grown = [
            (record.began_s or 0) + record.fault.growth_s
            for record in truth.faults
            if record.fault.initial_ohm and truth.burning(record, self.time_s)
        ]
        return max([self._last_event_s, *grown, *(entry.time_s for entry in truth.timeline)])

    @property
    def played_out(self) -> bool:
        """Nothing more will begin or end unless a command comes."""
        solved_s = (self.count - 1) / self.scenario.rate_hz
        if self._breakers.moving or solved_s <= self._last_event_s:
            return False
        return all(
            bool(self._breakers.on_opening.get(record.fault.after_opening or ""))
            if record.began_s is None
            else record.fault.lasting or record.ended_s is not None
            for record in self.truth.faults
        )

    def trip(self, breaker: str, at_s: float | None = None) -> None:
        """Tell a breaker to open, now or as of a moment ago."""
        at_s = self.time_s if at_s is None else at_s
        self.truth.trips.append((at_s, breaker))
        self._breakers.command(breaker, False, at_s, outside=True)

    def close(self, breaker: str, at_s: float | None = None) -> None:
        """Tell a breaker to close, now or as of a moment ago."""
        at_s = self.time_s if at_s is None else at_s
        self.truth.closes.append((at_s, breaker))
        self._breakers.command(breaker, True, at_s, outside=True)

    def operate(self, breaker: str, close: bool) -> None:
        """Switch a breaker now, as the station's own staff would: it is no trip, and no bay recloses it."""
        self._breakers.command(breaker, close, self.time_s, outside=False)

    def advance(self, count: int) -> SimulatedSamples:
        analog = self._measurement.analog(self.count, self._solver.advance(count))
        status = self._positions[None].repeat(count, axis=0)
        for report in list(self._breakers.reports):
            time_s, name, closed = report
            if (row := self.scenario.sample_at(time_s) - self.count) < count:
                self._breakers.reports.remove(report)
                if name in self._reporting:
                    column = self._reporting.index(name)
                    status[max(row, 0) :, column] = self._positions[column] = closed
        self._measurement.falsify(self.count, status)
        self.count += count
        return SimulatedSamples(analog, status)

    def _build(self) -> None:
        scenario, network = self.scenario, NetworkCircuit(self.scenario)
        faults = [EarthFault(network, number, record) for number, record in enumerate(self.truth.faults)]
        starters: list[Starter] = []
        for section in network.sections.values():
            starters += add_saturable_vts(network, section)
            starters += add_coil_controls(network, section, self.truth)
        for number, event in enumerate(scenario.event):
            if not isinstance(event, Switching):
                starters += disturbances.add_event(network, event, ("event", number))
        if network.circuit.size > MAX_STATES:
            raise ValueError(
                f"the network needs {network.circuit.size} states and the limit is {MAX_STATES}: "
                "use fewer feeders, or a longer section_km"
            )
        on = network.levels | {fault.switch: 1.0 for fault in faults if fault.fault.standing}
        self._solver = Solver(network.circuit, channels.secondaries(scenario), scenario.rate_hz, on)
        self._breakers = Breakers(network, self._solver, self.truth)
        for process in [*(start(self._solver) for start in starters), *map(self._announce, scenario.event)]:
            self._solver.start(process)
        for fault in faults:
            if fault.fault.clears_when_dead_s is not None:
                self._breakers.after_each_opening.append(partial(fault.clear_if_dead, truth=self.truth))
            if fault.fault.after_opening:
                self._breakers.on_opening[fault.fault.after_opening].append(partial(self._arm, fault))
            else:
                self._arm(fault)

    def _arm(self, fault: EarthFault) -> None:
        self._solver.start(fault.run(self._solver, self.truth, max(self._solver.time_s, 0)))

    def _announce(self, event: Event) -> Process:
        yield Wait(event.at_s)
        if isinstance(event, Switching):
            self._breakers.command(event.breaker, event.kind == "close", event.at_s, outside=False)
        else:
            place = getattr(event, "feeder", "") or getattr(event, "bus", "")
            self.truth.timeline.append(Happening(event.at_s, "event", place, event.kind.replace("_", " ")))
