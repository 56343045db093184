"""Events that are not earth faults.

Each function adds its branches to the circuit and returns the processes that will switch them.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sim_ied.devices import channels
from sim_ied.devices.breakers import current_zero
from sim_ied.engine.circuit import Signal, Switch
from sim_ied.engine.solver import Process, Solver, Starter, Wait
from sim_ied.incidents import tables
from sim_ied.incidents.saturation import add_inrush
from sim_ied.incidents.tables import PHASES
from sim_ied.incidents.unbalances import add_coupled_circuit, add_spur
from sim_ied.network.builder import CLARKE, STRAY_F, UNEARTHED, NetworkCircuit

_BANK_SCATTER_S = (0, 0.0012, 0.0025)
_STARTING_POWER_FACTOR, _RUNNING_SHARE = 0.25, 1 / 6
_RUN_UP_SHARE, _RUN_UP_STEPS = 0.2, 4  # a motor's current falls only in the last fifth of its start
# A ramp is a staircase, since each level costs a topology.
_PLUNGER_STEP_PERCENT, _FREQUENCY_STEP_HZ = 0.5, 0.05


def add_event(network: NetworkCircuit, event: tables.Disturbance, switch: Switch) -> list[Starter]:
    return _BUILDERS[event.kind](network, event, switch)


def _vt_fuse(network: NetworkCircuit, event: tables.VtFuse, switch: Switch) -> list[Starter]:
    section, phase = network.sections[event.bus], PHASES.index(event.phase)
    loss = section.measured[phase].times(event.remaining_percent / 100 - 1)
    network.circuit.output(channels.phase_voltages(network.scenario, section.bus)[phase], loss, switch)
    if event.side == "primary":
        network.circuit.output(channels.residual_voltage(network.scenario, section.bus), loss, switch)
    return [_on(switch, event.at_s)]


def _capacitor_bank(network: NetworkCircuit, event: tables.CapacitorBank, switch: Switch) -> list[Starter]:
    section = network.sections[event.bus]
    farad = event.kvar / 1e3 / section.bus.rated_kv**2 / network.omega
    bank = network.circuit.nodes(3, farad * UNEARTHED + STRAY_F * np.eye(3))
    network.breaker(switch, section.voltages - bank, closed=False)
    return [_on((switch, k), event.at_s + late_s) for k, late_s in enumerate(_BANK_SCATTER_S)]


def _load_step(network: NetworkCircuit, event: tables.LoadStep, switch: Switch) -> list[Starter]:
    siemens = event.kw / 1e3 / network.scenario.bus_at(event.feeder).rated_kv ** 2
    network.circuit.resistor(network.voltages_at(event.feeder), siemens * UNEARTHED, switch)
    return [_on(switch, event.at_s)]


def _motor_start(network: NetworkCircuit, event: tables.MotorStart, switch: Switch) -> list[Starter]:
    ohm = network.scenario.bus_at(event.feeder).rated_kv ** 2 * 1e3 / event.starting_kva
    henry = ohm * math.sqrt(1 - _STARTING_POWER_FACTOR**2) / network.omega
    across = network.voltages_at(event.feeder).times(CLARKE)
    network.circuit.inductor(across, ohm * _STARTING_POWER_FACTOR, henry, switch)
    falling_s = _RUN_UP_SHARE * event.duration_s
    from_s = event.at_s + event.duration_s - falling_s
    return [
        _on(switch, event.at_s),
        partial(_ramp, switch, 1, _RUNNING_SHARE, from_s, falling_s, _RUN_UP_STEPS),
    ]


def _transformer_inrush(
    network: NetworkCircuit, event: tables.TransformerInrush, switch: Switch
) -> list[Starter]:
    return [_on(switch, event.at_s), *add_inrush(network, event, switch)]


def _coil_step(network: NetworkCircuit, event: tables.CoilStep, switch: Switch) -> list[Starter]:
    section = network.sections[event.bus]
    assert section.coil_current
    network.circuit.drive(section.coil_current, section.neutral.times(event.change_percent / 100), switch)
    steps = math.ceil(abs(event.change_percent) / _PLUNGER_STEP_PERCENT) if event.duration_s else 1
    return [partial(_ramp, switch, 0, 1, event.at_s, event.duration_s, steps)]


def _injection(network: NetworkCircuit, event: tables.Injection, switch: Switch) -> list[Starter]:
    for hz in event.frequencies_hz or (network.scenario.actual_hz,):
        current = network.circuit.oscillator(math.tau * hz)[0].times(math.sqrt(2) * event.current_a)
        network.circuit.draw(network.sections[event.bus].neutral, current, switch)
    return [_on(switch, event.at_s), partial(_turn, switch, False, event.at_s + event.duration_s)]


def _broken_conductor(network: NetworkCircuit, event: tables.BrokenConductor, _: Switch) -> list[Starter]:
    pole = event, PHASES.index(event.phase)
    return [partial(_interrupt, pole, network.poles[pole], event.at_s)]


def _dip(network: NetworkCircuit, event: tables.Dip, switch: Switch) -> list[Starter]:
    loss = np.diag([event.remaining_percent / 100 - 1 if phase in event.phases else 0 for phase in PHASES])
    for section in network.sections.values():
        change = section.emf.times(UNEARTHED @ loss)
        network.circuit.drive(section.supply_current, change, switch)
        network.circuit.draw(section.supply, change.times(section.supply_damping_s), switch)
    return [_on(switch, event.at_s), partial(_turn, switch, False, event.at_s + event.duration_s)]


def _phase_to_phase(network: NetworkCircuit, event: tables.PhaseToPhase, switch: Switch) -> list[Starter]:
    one, other = (network.voltages_at(event.feeder)["ABC".index(phase)] for phase in event.phases)
    current = network.circuit.resistor(one - other, 1 / event.resistance_ohm, switch)
    return [_on(switch, event.at_s), partial(_interrupt, switch, current, event.at_s + event.duration_s)]


def _frequency_ramp(network: NetworkCircuit, event: tables.FrequencyRamp, switch: Switch) -> list[Starter]:
    for pair, order in network.sources:  # the switch's level is the change in hertz
        network.circuit.drive(pair, pair.times([[0, order * math.tau], [-order * math.tau, 0]]), switch)
    change_hz = event.hz_per_s * event.duration_s
    steps = math.ceil(abs(change_hz) / _FREQUENCY_STEP_HZ)
    return [partial(_ramp, switch, 0, change_hz, event.at_s, event.duration_s, steps)]


def _phase_jump(network: NetworkCircuit, event: tables.PhaseJump, _: Switch) -> list[Starter]:
    def jump(solver: Solver) -> Process:
        yield Wait(event.at_s)
        for pair, order in network.sources:
            sine, cosine = solver.states(pair)
            turned = complex(cosine, sine) * np.exp(1j * order * math.radians(event.degrees))
            solver.set(pair, [turned.imag, turned.real])

    return [jump]


def _coupled_circuit(network: NetworkCircuit, event: tables.CoupledCircuit, switch: Switch) -> list[Starter]:
    add_coupled_circuit(network, event, switch)
    return [
        _on(switch, event.at_s),
        partial(_turn, switch, False, event.at_s + (event.duration_s or math.inf)),
    ]


_BUILDERS: dict[str, Callable[[NetworkCircuit, Any, Switch], list[Starter]]] = {
    "vt_fuse": _vt_fuse,
    "capacitor_bank": _capacitor_bank,
    "load_step": _load_step,
    "motor_start": _motor_start,
    "transformer_inrush": _transformer_inrush,
    "coil_step": _coil_step,
    "injection": _injection,
    "broken_conductor": _broken_conductor,
    "dip": _dip,
    "phase_to_phase": _phase_to_phase,
    "frequency_ramp": _frequency_ramp,
    "phase_jump": _phase_jump,
    "spur_switching": add_spur,
    "coupled_circuit": _coupled_circuit,
}


def _on(switch: Switch, at_s: float) -> Starter:
    return partial(_turn, switch, True, at_s)


def _turn(switch: Switch, on: bool, at_s: float, solver: Solver) -> Process:
    yield Wait(at_s)
    solver.turn(switch, on)


def _interrupt(switch: Switch, current: Signal, at_s: float, solver: Solver) -> Process:
    yield Wait(at_s)
    yield current_zero(solver, current)
    solver.turn(switch, False)


def _ramp(
    switch: Switch, start: float, end: float, at_s: float, duration_s: float, steps: int, solver: Solver
) -> Process:
    for step in range(steps):
        yield Wait(at_s + duration_s * (step + 0.5) / steps)
        solver.turn(switch, start + (end - start) * (step + 1) / steps)
