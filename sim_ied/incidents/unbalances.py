"""Capacitive sources: they drive a residual current and displace the neutral, and nothing touches the earth."""

import math
from functools import partial

import numpy as np

from sim_ied.devices.breakers import current_zero
from sim_ied.engine.circuit import Signal, Switch
from sim_ied.engine.solver import Process, Solver, Starter, Wait
from sim_ied.incidents.tables import PHASES, CoupledCircuit, SpurSwitching
from sim_ied.network.builder import NetworkCircuit
from sim_ied.network.plant import Line

_SPUR_LEAKAGE = 0.01  # its conductance to earth, of its susceptance
_NEIGHBOUR_OHM = 50  # behind the other circuit's U0: its lines and its fault


def add_spur(network: NetworkCircuit, event: SpurSwitching, switch: Switch) -> list[Starter]:
    """The cable is one lumped capacitance behind half its resistance."""
    circuit, cable = network.circuit, Line(kind="cable", length_km=event.length_km).constants
    count, km = len(event.phases), event.length_km
    between = np.eye(count) * count / 3 - 1 / 3  # a delta, with a third in each branch
    microfarad_km = cable.c0_uf_km * np.eye(count) + (cable.c1_uf_km - cable.c0_uf_km) * between
    spur = circuit.nodes(count, 1e-6 * km * microfarad_km)
    circuit.resistor(spur, network.omega * 1e-6 * km * cable.c0_uf_km * _SPUR_LEAKAGE)
    if event.load_kw:
        rated_kv = network.scenario.bus_at(event.feeder).rated_kv
        circuit.resistor(spur, event.load_kw / 1e3 / rated_kv**2 * between)

    def move(pole: Switch, current: Signal, at_s: float, solver: Solver) -> Process:
        yield Wait(at_s)
        if event.opens:
            yield current_zero(solver, current)
        solver.turn(pole, not event.opens)

    starters: list[Starter] = []
    for number, phase in enumerate(event.phases):
        across, pole = network.voltages_at(event.feeder)[PHASES.index(phase)] - spur[number], (switch, number)
        current = circuit.resistor(across, 2 / (cable.r1_ohm_km * km), pole)
        if event.opens:
            network.levels[pole] = 1
        starters.append(partial(move, pole, current, event.at_s + number * event.apart_s))
    return starters


def add_coupled_circuit(network: NetworkCircuit, event: CoupledCircuit, switch: Switch) -> None:
    """The other circuit is one conductor, at earth potential until `switch` puts it at its U0."""
    circuit, bus = network.circuit, network.scenario.bus_at(event.feeder)
    neighbour = circuit.nodes(1)
    across = network.voltages_at(event.feeder) - neighbour.times(np.ones((3, 1)))
    circuit.capacitor(across, 1e-9 * event.coupling_nf)
    circuit.resistor(neighbour, 1 / _NEIGHBOUR_OHM)
    # Its U0 is the negative of its faulty phase's voltage, which is made here of our own three.
    lag = math.tau / 3 * (PHASES.index(event.phase) - np.arange(3)) - math.radians(event.shift_deg)
    u0 = network.sections[bus.name].emf.times(-2 / 3 * event.rated_kv / bus.rated_kv * np.cos(lag)[None])
    circuit.draw(neighbour, u0.times(-1 / _NEIGHBOUR_OHM), switch)
