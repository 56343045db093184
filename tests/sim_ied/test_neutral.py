"""Coils and their controllers, against the zero-sequence circuit."""

import numpy as np
import pytest

from sim_ied.simulation import Simulation
from tests.sim_ied.plants import OMEGA, PHASE_V, RATE_HZ, feeder, phasor, record, scenario, times

CAPACITIVE_S = 3 * OMEGA * (9 * 0.28 + 0.01) * 1e-6
SOLID = {"feeder": "L1", "distance_km": 0, "at_s": 0.105, "resistance_ohm": 20}


def admittance(channels, names, end_s):
    """Of these feeders together, as a share of the network's capacitive susceptance."""
    current = sum(phasor(channels[f"{name} 3I0"], end_s) for name in names)
    return current / (phasor(channels["3U0"], end_s) / 3) / CAPACITIVE_S


def neutral(channels, end_s):
    """What the feeders' currents return through: the coil and whatever is across it."""
    return -admittance(channels, ["L1", "L2", "L3"], end_s)


def test_a_thyristor_coil_tunes_after_its_delay_and_goes_back():
    bus = {"follow_up": {"standing_percent": 25, "delay_s": 0.06}}
    channels, truth = record(scenario(bus, fault=[SOLID | {"duration_s": 0.4}]), 2)
    assert neutral(channels, 0.16).imag == pytest.approx(-0.25 * 1.08, abs=0.02)
    assert neutral(channels, 0.45).imag == pytest.approx(-1.08, abs=0.02)
    tunes_s, detunes_s = times(truth, "control")
    assert 0.165 <= tunes_s <= 0.19 and detunes_s > 0.7


def test_a_parallel_resistor_adds_its_conductance_once():
    bus = {"parallel_resistor": {"ohm": 100, "delay_s": 0.1, "duration_s": 0.2}}
    channels, truth = record(scenario(bus, fault=[SOLID]), 1)
    before, during, after = (neutral(channels, end_s).real * CAPACITIVE_S for end_s in (0.2, 0.4, 1))
    assert (during - before, after - before) == pytest.approx((1 / 100, 0), abs=1e-4)
    assert len(times(truth, "control")) == 2


def test_an_inverter_takes_the_faulty_phase_to_earth_until_the_fault_is_off():
    fault = SOLID | {"phase": "B", "resistance_ohm": 3000}
    simulation = Simulation(scenario({"inverter": {"delay_s": 0.1, "hold_s": 0.3}}, fault=[fault]))
    faulty = simulation.advance(2000).analog[:, 1]
    assert abs(phasor(faulty, 0.2)) > 0.3 * PHASE_V
    assert abs(phasor(faulty, 0.5)) < 0.015 * PHASE_V
    assert simulation.truth.faults[0].cancelled
    simulation.trip("L1")
    assert abs(phasor(simulation.advance(6000).analog[:, 1])) == pytest.approx(PHASE_V, rel=0.02)


def test_a_feeders_coil_shows_in_its_ct_and_relieves_the_stations():
    feeders = [feeder("L1", 2), feeder("L2", 3, coil_a=6), feeder("L3", 4)]
    channels, _ = record(scenario({"feeder": feeders}, fault=[SOLID | {"at_s": 0}]), 0.1)
    share = 6 / PHASE_V / CAPACITIVE_S
    assert admittance(channels, ["L2"], 0.1).imag == pytest.approx(3 / 9.04 - share, abs=0.005)
    assert neutral(channels, 0.1).imag == pytest.approx(share - 1.08, abs=0.01)


def test_the_coils_bay_carries_the_coils_current_and_nothing_else_returns():
    feeders = [feeder("L1", 2), feeder("L2", 7), feeder("L3", 0.01, load_kw=0)]
    channels, _ = record(scenario({"feeder": feeders, "coil_bay": "L3"}, fault=[SOLID | {"at_s": 0}]), 0.1)
    assert admittance(channels, ["L3"], 0.1) == pytest.approx(0.041 - 1.08j, abs=0.005)
    assert abs(neutral(channels, 0.1)) < 0.006


def test_a_plunger_passes_the_resonance_peak_that_the_damping_allows():
    plunger = {"kind": "coil_step", "bus": "I", "at_s": 0, "change_percent": -15, "duration_s": 8}
    channels, _ = record(scenario(l1={"asymmetry_percent": (9, 0, 0)}, event=[plunger]), 8)
    u0 = np.array([abs(phasor(channels["3U0"], end_s)) / 3 for end_s in np.arange(0.1, 8, 0.1)])
    assert u0.max() / PHASE_V == pytest.approx(0.03 * 2 / 9 / 0.06, rel=0.04)
    assert 0.1 * u0.argmax() == pytest.approx(8 * (0.08 - 0.007) / 1.08 / 0.15, abs=0.4)
    assert abs(np.diff(u0)).max() < 0.03 * u0.max()


@pytest.mark.parametrize("hz", [50, 40])
def test_an_injected_current_raises_u0_by_the_networks_impedance(hz):
    event = {
        "kind": "injection",
        "bus": "I",
        "at_s": 0,
        "current_a": 0.2,
        "frequencies_hz": [hz],
        "duration_s": 1,
    }
    channels, _ = record(scenario(event=[event]), 2)
    siemens = CAPACITIVE_S * abs(0.06 + 1j * (hz / 50 - 1.08 * 50 / hz))
    assert channels["3U0"][round(0.9 * RATE_HZ) : RATE_HZ].std() / 3 == pytest.approx(0.2 / siemens, rel=0.03)
    assert channels["3U0"][-80:].std() < 1
