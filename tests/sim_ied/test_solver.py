"""The solver against circuits with a closed-form answer."""

import numpy as np
import pytest

from sim_ied.engine.circuit import Circuit
from sim_ied.engine.solver import Solver, Wait


def close_at(solver, time_s):
    yield Wait(time_s)
    solver.turn("switch", True)


@pytest.mark.parametrize("tau_s", [1e-10, 1e-4, 1e-2])
def test_a_capacitor_charges_on_its_exponential_however_stiff(tau_s):
    circuit = Circuit()
    node = circuit.nodes(1, 1e-6)
    circuit.resistor(node, 1e-15)
    circuit.resistor(node - circuit.constant(), 1e-6 / tau_s, "switch")
    circuit.output("v", node)
    solver = Solver(circuit, ("v",), 1600, {})
    solver.start(close_at(solver, 0.0103125))  # between two samples
    elapsed = np.maximum(np.arange(100) / 1600 - 0.0103125, 0)
    assert solver.advance(100)[:, 0] == pytest.approx(1 - np.exp(-elapsed / tau_s), abs=1e-6)


def test_a_lossless_tank_at_1600_hz_keeps_its_frequency_to_two_in_a_million():
    circuit = Circuit()
    node = circuit.nodes(1, 1e-6)
    circuit.inductor(node - circuit.constant(), 0, 0.01)
    circuit.output("v", node)
    angle = 1e4 * np.arange(1, 4001) / 4000
    error = Solver(circuit, ("v",), 4000, {}).advance(4000)[:, 0] - (1 - np.cos(angle))
    assert (abs(error) < 2e-6 * angle).all()


def test_a_switchs_level_scales_its_branch():
    circuit = Circuit()
    node = circuit.nodes(1, 1e-9)
    circuit.resistor(node, 1)
    circuit.resistor(node - circuit.constant(), 1, "switch")
    circuit.output("v", node)
    solver = Solver(circuit, ("v",), 4000, {"switch": 3})
    assert solver.advance(4)[-1, 0] == pytest.approx(3 / 4)
    solver.turn("switch", 0.25)
    assert solver.advance(4)[-1, 0] == pytest.approx(1 / 5)


def test_a_crossing_is_found_between_samples():
    circuit = Circuit()
    sine = circuit.oscillator(100 * np.pi)[0]
    solver, found = Solver(circuit, (), 4000, {}), []

    def watch():
        yield Wait(signal=sine, high=0.5)
        found.append(solver.time_s)

    solver.start(watch())
    solver.advance(80)
    assert found == [pytest.approx(1 / 600, abs=8e-6)]
