"""The solver against circuits with a closed-form answer."""

import numpy as np
import pytest

from sim_ied.engine.circuit import Circuit
from sim_ied.engine.solver import Solver, Wait


def close_at(solver, time_s):
    yield Wait(time_s)
    solver.turn("switch", True)


@pytest.mark.parametrize("tau_s", [1e-10, 1e-4, 1e-2])
def test_a_capacitor_charges_exactly_however_stiff(tau_s):
    circuit = Circuit()
    node = circuit.nodes(1, 1e-6)
    circuit.resistor(node, 1e-15)
    circuit.resistor(node - circuit.constant(), 1e-6 / tau_s, "switch")
    circuit.output("v", node)
    solver = Solver(circuit, ("v",), 1600, [])
    solver.start(close_at(solver, 0.0103125))  # between two samples
    elapsed = np.maximum(np.arange(100) / 1600 - 0.0103125, 0)
    assert solver.advance(100)[:, 0] == pytest.approx(1 - np.exp(-elapsed / tau_s), abs=1e-8)


def test_a_lossless_tank_neither_decays_nor_drifts():
    circuit = Circuit()
    node = circuit.nodes(1, 1e-6)
    circuit.inductor(node - circuit.constant(), 0, 0.01)
    circuit.output("v", node)
    expected = 1 - np.cos(1e4 * np.arange(1, 40_001) / 4000)
    assert Solver(circuit, ("v",), 4000, []).advance(40_000)[:, 0] == pytest.approx(expected, abs=1e-7)


def test_a_crossing_is_found_between_samples():
    circuit = Circuit()
    sine = circuit.oscillator(100 * np.pi)[0]
    solver, found = Solver(circuit, (), 4000, []), []

    def watch():
        yield Wait(signal=sine, high=0.5)
        found.append(solver.time_s)

    solver.start(watch())
    solver.advance(80)
    assert found == [pytest.approx(1 / 600, abs=8e-6)]
