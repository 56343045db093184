"""Whatever else switches: events that are not earth faults, saturating VTs, the coil's damping resistor.

Each function adds its branches to the circuit and returns the processes that will switch them.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from sim_ied.devices import channels
from sim_ied.devices.breakers import current_zero
from sim_ied.engine.circuit import Signal, Switch
from sim_ied.engine.solver import Process, Solver, Wait
from sim_ied.incidents.tables import PHASES, CapacitorBank, CoilStep, Dip, LoadStep, PhaseToPhase, VtFuse
from sim_ied.network.builder import STRAY_F, UNEARTHED, Network, Section

Starter = Callable[[Solver], Process]
Disturbance = VtFuse | CapacitorBank | LoadStep | CoilStep | Dip | PhaseToPhase

_BANK_SCATTER_S = (0, 0.0012, 0.0025)
# A cast-resin VT at 10 kV; impedances go with the square of the rated voltage.
_VT_WINDING_OHM, _VT_CORE_OHM, _VT_MAGNETISING_OHM, _VT_SATURATED_OHM = 800, 1e7, 2e6, 8000
_DAMPING_OUT_S, _DAMPING_BACK_S = 0.06, 0.2


def add_event(network: Network, event: Disturbance, switch: Switch) -> list[Starter]:
    circuit, on = network.circuit, partial(_turn, switch, True, event.at_s)
    match event:
        case VtFuse():
            _vt_fuse(network, event, switch)
        case CapacitorBank():
            _capacitor_bank(network, event, switch)
            return [partial(_turn, (switch, k), True, event.at_s + s) for k, s in enumerate(_BANK_SCATTER_S)]
        case LoadStep():
            bus = next(bus for bus in network.scenario.bus if event.feeder in (f.name for f in bus.feeder))
            siemens = event.kw / 1e3 / bus.rated_kv**2
            circuit.resistor(network.voltages_at(event.feeder), siemens * UNEARTHED, switch)
        case CoilStep():
            section = network.sections[event.bus]
            assert section.coil_current
            circuit.drive(section.coil_current, section.neutral.times(event.change_percent / 100), switch)
        case Dip():
            _dip(network, event, switch)
            return [on, partial(_turn, switch, False, event.at_s + event.duration_s)]
        case PhaseToPhase():
            one, other = (network.voltages_at(event.feeder)["ABC".index(phase)] for phase in event.phases)
            current = circuit.resistor(one - other, 1 / event.resistance_ohm, switch)
            return [on, partial(_interrupt, switch, current, event.at_s + event.duration_s)]
    return [on]


def add_saturable_vts(network: Network, section: Section) -> list[Starter]:
    """Three earthed magnetising branches with a two-slope curve: the seat of ferroresonance."""
    bus, circuit = section.bus, network.circuit
    if bus.vt.knee_percent is None:
        return []
    scale = (bus.rated_kv / 10) ** 2
    knee = math.sqrt(2) * bus.phase_v * bus.vt.knee_percent / 100
    one = circuit.constant()
    circuit.resistor(section.voltages, 1 / (_VT_CORE_OHM * scale))
    starters: list[Starter] = []
    for phase in range(3):
        voltage, switch = section.voltages[phase], ("saturated", bus.name, phase)
        flux = circuit.states(1, 1 / network.omega)  # as the peak voltage that gives it at rated frequency
        circuit.drive(flux, voltage)
        currents: dict[Switch, Signal] = {None: flux.times(1 / (_VT_MAGNETISING_OHM * scale))}
        for sign in (1, -1):
            currents[switch, sign] = (flux - one.times(sign * knee)).times(1 / (_VT_SATURATED_OHM * scale))
        for when, current in currents.items():
            circuit.draw(voltage, current, when)
            circuit.drive(flux, current.times(-_VT_WINDING_OHM * scale), when)
        starters.append(partial(_saturate, switch, flux, knee))
    return starters


def add_damping_control(network: Network, section: Section) -> list[Starter]:
    bus = section.bus
    if bus.earthing != "resonant" or bus.damping_out_above_percent is None:
        return []
    level = math.sqrt(2) * bus.phase_v * bus.damping_out_above_percent / 100
    return [partial(_control_damping, ("damping", bus.name), section.neutral, level)]


def _vt_fuse(network: Network, event: VtFuse, switch: Switch) -> None:
    section, phase = network.sections[event.bus], PHASES.index(event.phase)
    loss = section.measured[phase].times(event.remaining_percent / 100 - 1)
    network.circuit.output(channels.phase_voltages(network.scenario, section.bus)[phase], loss, switch)
    if event.side == "primary":
        network.circuit.output(channels.residual_voltage(network.scenario, section.bus), loss, switch)


def _capacitor_bank(network: Network, event: CapacitorBank, switch: Switch) -> None:
    section = network.sections[event.bus]
    farad = event.kvar / 1e3 / section.bus.rated_kv**2 / network.omega
    bank = network.circuit.nodes(3, farad * UNEARTHED + STRAY_F * np.eye(3))
    network.breaker(switch, section.voltages - bank)


def _dip(network: Network, event: Dip, switch: Switch) -> None:
    loss = np.diag([event.remaining_percent / 100 - 1 if phase in event.phases else 0 for phase in PHASES])
    for section in network.sections.values():
        change = section.emf.times(UNEARTHED @ loss)
        network.circuit.drive(section.supply_current, change, switch)
        network.circuit.draw(section.supply, change.times(section.supply_damping_s), switch)


def _turn(switch: Switch, on: bool, at_s: float, solver: Solver) -> Process:
    yield Wait(at_s)
    solver.turn(switch, on)


def _interrupt(switch: Switch, current: Signal, at_s: float, solver: Solver) -> Process:
    yield Wait(at_s)
    yield current_zero(solver, current)
    solver.turn(switch, False)


def _saturate(switch: Switch, flux: Signal, knee: float, solver: Solver) -> Process:
    while True:
        yield Wait(signal=flux, low=-knee, high=knee)
        sign = 1 if solver.value(flux) > 0 else -1
        solver.turn((switch, sign), True)
        yield Wait(signal=flux.times(sign), low=knee)
        solver.turn((switch, sign), False)


def _control_damping(switch: Switch, neutral: Signal, level: float, solver: Solver) -> Process:
    while True:
        yield Wait(signal=neutral, low=-level, high=level)
        yield Wait(solver.time_s + _DAMPING_OUT_S)
        while True:
            yield Wait(solver.time_s + _DAMPING_BACK_S, neutral, -level, level)
            displaced = abs(solver.value(neutral)) > level
            solver.turn(switch, not displaced)
            if not displaced:
                break
            yield Wait(solver.time_s + _DAMPING_OUT_S)
