"""Earth faults: their branches in the circuit, and when these conduct."""

import math

import numpy as np

from settings.text import significant
from sim_ied.devices.breakers import current_zero
from sim_ied.engine.circuit import Switch
from sim_ied.engine.solver import Process, Solver, Wait
from sim_ied.incidents.tables import ARCS, PHASES, Fault
from sim_ied.network.builder import NetworkCircuit
from sim_ied.truth import FaultTruth, Happening, Truth

# A growing conductance is a staircase. No step is more than this share of its present value, or of its last.
_GROWTH_STEP, _GROWTH_STEP_OF_FINAL = 0.1, 0.015


class EarthFault:
    """One fault of a scenario. `run` is the process that switches it."""

    def __init__(self, network: NetworkCircuit, number: int, record: FaultTruth) -> None:
        fault, scenario, circuit = record.fault, network.scenario, network.circuit
        self.fault, self._record = fault, record
        self.switch: Switch = ("fault", number)
        self._bus = scenario.bus_of(fault)
        self._frequency_hz = scenario.actual_hz
        self._random = np.random.default_rng([scenario.seed, number])
        place = (
            network.voltages_at(fault.feeder, fault.distance_km, fault.load_side)
            if fault.feeder
            else network.sections[self._bus.name].voltages
        )
        self._voltage = place.times([fault.phase_shares])
        if fault.arc:
            self._counter_voltage = circuit.constant()
            for side, path in enumerate(ARCS[fault.arc]):
                siemens = 1 / (fault.arc_ohm or path.ohm)
                circuit.resistor(self._voltage - self._counter_voltage, siemens, (self.switch, side))
        elif fault.resistance_ohm:
            circuit.resistor(self._voltage, 1 / fault.resistance_ohm, self.switch)

    def run(self, solver: Solver, truth: Truth, from_s: float) -> Process:
        fault, record = self.fault, self._record
        yield Wait(self._inception_s(from_s + fault.at_s))
        place = fault.feeder or self._bus.name
        record.began_s = solver.time_s
        truth.timeline.append(Happening(solver.time_s, "fault", place, describe(fault)))
        end_s = math.inf if fault.duration_s is None else solver.time_s + fault.duration_s
        for wait in self._course(solver, end_s):
            yield wait
            if record.ended_s is not None:  # it has cleared meanwhile, on the dead line
                return
        self._end(solver, truth)

    def clear_if_dead(self, solver: Solver, truth: Truth) -> Process:
        """Begins as a breaker opens."""
        record, opened_s, dead_s = self._record, solver.time_s, self.fault.clears_when_dead_s
        if dead_s is None or not truth.present(record, opened_s) or truth.burning(record, opened_s):
            return
        yield Wait(opened_s + dead_s)
        burned_s = truth.burned_until_s(record, solver.time_s)
        if record.ended_s is None and burned_s is not None and burned_s < opened_s:
            for switch in (self.switch, (self.switch, 0), (self.switch, 1)):
                solver.turn(switch, False)
            if record.conducted and math.isinf(record.conducted[-1][1]):
                record.note_pause(solver.time_s)
            self._end(solver, truth, "on the dead line")

    def _course(self, solver: Solver, end_s: float) -> Process:
        fault = self.fault
        if fault.arc:
            return self._arc(solver, end_s)
        if fault.restrike_percent:
            return self._restrike(solver, end_s)
        if fault.bounce_s:
            return self._bounce(solver, end_s, *fault.bounce_s)
        return self._grow(solver, end_s) if fault.initial_ohm else self._burn(solver, end_s)

    def _end(self, solver: Solver, truth: Truth, how: str = "") -> None:
        self._record.ended_s = solver.time_s
        truth.timeline.append(Happening(solver.time_s, "fault_out", self.fault.feeder or self._bus.name, how))

    def _inception_s(self, earliest_s: float) -> float:
        if self.fault.angle_deg is None:
            return earliest_s
        turns = self.fault.angle_deg / 360 + PHASES.index(self.fault.phase) / 3
        return earliest_s + (turns - earliest_s * self._frequency_hz + 1e-9) % 1 / self._frequency_hz

    def _burn(self, solver: Solver, end_s: float) -> Process:
        self._record.strikes += 1
        self._record.note_strike(solver.time_s)
        solver.turn(self.switch, True)
        yield from self._go_out(solver, end_s)

    def _go_out(self, solver: Solver, end_s: float) -> Process:
        yield Wait(end_s)
        yield current_zero(solver, self._voltage)
        solver.turn(self.switch, False)
        self._record.note_pause(solver.time_s)

    def _bounce(self, solver: Solver, end_s: float, touching_s: float, clear_s: float) -> Process:
        while True:
            yield from self._burn(
                solver, min(solver.time_s + touching_s * self._random.uniform(0.3, 1.7), end_s)
            )
            back_s = solver.time_s + clear_s * self._random.uniform(0.3, 1.7)
            if back_s >= end_s:
                return
            yield Wait(back_s)

    def _grow(self, solver: Solver, end_s: float) -> Process:
        fault, began_s = self.fault, solver.time_s
        assert fault.initial_ohm and fault.resistance_ohm
        self._record.strikes = 1
        self._record.note_strike(began_s)
        first = level = fault.resistance_ohm / fault.initial_ohm
        solver.turn(self.switch, level)
        while level < 1:
            higher = min(level + min(_GROWTH_STEP * level, _GROWTH_STEP_OF_FINAL), 1)
            halfway_s = began_s + fault.growth_s * (1 - math.log((level + higher) / 2) / math.log(first))
            if halfway_s >= end_s:
                break
            yield Wait(halfway_s)
            solver.turn(self.switch, level := higher)
        yield from self._go_out(solver, end_s)

    def _restrike(self, solver: Solver, end_s: float) -> Process:
        peak = math.sqrt(2) * self._bus.phase_v * self._bus.voltage_percent / 100
        withstand = peak * (self.fault.restrike_percent or 0) / 100
        while True:
            yield Wait(end_s, self._voltage, -withstand, withstand)
            if abs(solver.value(self._voltage)) <= withstand:
                return
            yield from self._burn(solver, solver.time_s + self.fault.burn_s)
            if solver.time_s + self.fault.pause_s >= end_s:
                return
            yield Wait(solver.time_s + self.fault.pause_s)

    def _arc(self, solver: Solver, end_s: float) -> Process:
        self._record.strikes = 1
        counter = [self._draw_counter_voltage(side) for side in (0, 1)]
        across = self._voltage - self._counter_voltage
        while solver.time_s < end_s:
            yield Wait(end_s, self._voltage, counter[1], counter[0])
            voltage = solver.value(self._voltage)
            if counter[1] <= voltage <= counter[0]:
                return
            side = int(voltage < 0)
            solver.set(self._counter_voltage, counter[side])
            solver.turn((self.switch, side), True)
            self._record.note_strike(solver.time_s)
            yield Wait(signal=across, high=0) if side else Wait(signal=across, low=0)
            solver.turn((self.switch, side), False)
            self._record.note_pause(solver.time_s)
            # The idle path is drawn anew; drawing this one could strike it again at once.
            counter[1 - side] = self._draw_counter_voltage(1 - side)

    def _draw_counter_voltage(self, side: int) -> float:
        assert self.fault.arc
        path = ARCS[self.fault.arc][side]
        volts = (
            path.volts_at_10_kv * self._bus.rated_kv / 10 * (1 + path.spread * self._random.uniform(-1, 1))
        )
        return -volts if side else volts


def describe(fault: Fault) -> str:
    path = (
        f"arc on {fault.arc.replace('_', ' ')}"
        if fault.arc
        else f"{significant(fault.resistance_ohm or 0, 6)} Ω"
    )
    parts = {
        f"phase {fault.phase}, {path}": True,
        "restriking": fault.restrike_percent,
        "bouncing": fault.bounce_s,
        f"reached from {significant(fault.initial_ohm or 0, 6)} Ω in {fault.growth_s:g} s": fault.initial_ohm,
        f"{fault.winding_percent:g} % into a {fault.winding} winding": fault.winding,
        "on the load side": fault.load_side,
    }
    return ", ".join(text for text, applies in parts.items() if applies)
