"""What switches at a coil while U0 is displaced: its damping resistor, thyristors, a resistor or an inverter.

The function that adds a device's branches returns the process that will switch them.
"""

import math
from collections.abc import Iterator
from functools import partial

from sim_ied.devices.breakers import current_zero
from sim_ied.engine.circuit import Signal, Switch
from sim_ied.engine.solver import Process, Solver, Starter, Wait
from sim_ied.incidents.tables import PHASES
from sim_ied.network.builder import NetworkCircuit, Section
from sim_ied.network.plant import FollowUp, Inverter, ParallelResistor
from sim_ied.truth import FaultTruth, Happening, Truth

_DAMPING_OUT_S = 0.06
_LOOK_AGAIN_S = 0.06  # a controller that has acted looks at U0 this often
_RETURN_S = 0.2  # U0 has returned when it has stayed low this long
_INVERTER_SHARE = 0.1  # its output resistance, of the network's capacitive reactance


def add_coil_controls(network: NetworkCircuit, section: Section, truth: Truth) -> Iterator[Starter]:
    bus, circuit = section.bus, network.circuit
    if bus.earthing != "resonant":
        return
    if bus.damping_out_above_percent is not None:
        yield partial(_damping, section, bus.damping_out_above_percent)
    if bus.follow_up:
        yield partial(_follow_up, section, bus.follow_up, truth)
    if bus.parallel_resistor:
        circuit.resistor(section.neutral, 1 / bus.parallel_resistor.ohm, ("parallel", bus.name))
        yield partial(_parallel_resistor, section, bus.parallel_resistor, truth)
    if bus.inverter:
        siemens = bus.capacitive_a(network.scenario.frequency_hz) / bus.phase_v / _INVERTER_SHARE
        currents = [
            circuit.resistor(section.neutral + section.emf[k], siemens, ("inverter", bus.name, k))
            for k in range(3)
        ]
        yield partial(_inverter, section, bus.inverter, currents, truth)


def _peak_v(section: Section, percent: float) -> float:
    return math.sqrt(2) * section.bus.phase_v * percent / 100


def _displaced(solver: Solver, section: Section, percent: float, delay_s: float) -> Process:
    level = _peak_v(section, percent)
    yield Wait(signal=section.neutral, low=-level, high=level)
    yield Wait(solver.time_s + delay_s)


def _returned(solver: Solver, section: Section, percent: float, still: Switch | None = None) -> Process:
    """Waits for U0 to return, and opens the switch `still` as soon as it is seen not to have."""
    level = _peak_v(section, percent)
    while True:
        yield Wait(solver.time_s + _RETURN_S, section.neutral, -level, level)
        if abs(solver.value(section.neutral)) <= level:
            return
        if still:
            solver.turn(still, False)
        yield Wait(solver.time_s + _LOOK_AGAIN_S)


def _note(solver: Solver, section: Section, truth: Truth, what: str) -> None:
    truth.timeline.append(Happening(solver.time_s, "control", section.bus.name, what))


def _damping(section: Section, percent: float, solver: Solver) -> Process:
    switch = ("damping", section.bus.name)
    while True:
        yield from _displaced(solver, section, percent, _DAMPING_OUT_S)
        yield from _returned(solver, section, percent, switch)
        solver.turn(switch, True)


def _follow_up(section: Section, coil: FollowUp, truth: Truth, solver: Solver) -> Process:
    assert section.coil_current
    switch = ("coil", section.bus.name)
    while True:
        yield from _displaced(solver, section, coil.start_percent, coil.delay_s)
        yield current_zero(solver, section.coil_current)  # where thyristors commutate
        solver.turn(switch, True)
        _note(solver, section, truth, "the coil tunes")
        yield from _returned(solver, section, coil.start_percent)
        solver.turn(switch, coil.standing_percent / 100)
        _note(solver, section, truth, "the coil detunes")


def _parallel_resistor(section: Section, resistor: ParallelResistor, truth: Truth, solver: Solver) -> Process:
    switch = ("parallel", section.bus.name)
    while True:
        yield from _displaced(solver, section, resistor.start_percent, resistor.delay_s)
        solver.turn(switch, True)
        _note(solver, section, truth, "resistor in")
        yield Wait(solver.time_s + resistor.duration_s)
        yield current_zero(solver, section.neutral)
        solver.turn(switch, False)
        _note(solver, section, truth, "resistor out")
        yield from _returned(solver, section, resistor.start_percent)


def _inverter(
    section: Section, inverter: Inverter, currents: list[Signal], truth: Truth, solver: Solver
) -> Process:
    """Holds the neutral against the faulty phase's source voltage. It is taken to know that phase."""

    def burning() -> list[FaultTruth]:
        here = [record for record in truth.faults if truth.scenario.bus_of(record.fault) is section.bus]
        return [record for record in here if truth.burning(record, solver.time_s)]

    while True:
        yield from _displaced(solver, section, inverter.start_percent, inverter.delay_s)
        if not (faults := burning()):
            continue
        phase = faults[0].fault.phase
        switch, current = ("inverter", section.bus.name, PHASES.index(phase)), currents[PHASES.index(phase)]
        yield current_zero(solver, current)
        solver.turn(switch, True)
        _note(solver, section, truth, "inverter on")
        while faults := [record for record in burning() if record.fault.phase == phase]:
            for record in faults:
                record.cancelled = True
            yield Wait(solver.time_s + inverter.hold_s)
        yield current_zero(solver, current)
        solver.turn(switch, False)
        _note(solver, section, truth, "inverter off")
