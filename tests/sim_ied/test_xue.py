"""Tables II and III of Xue et al. (2017), "distributed parameter model", to 3 %.

The paper gives no line lengths. Its lumped-model rows fit 12.7 µF a phase, 8 % overcompensation, no shunt
loss and, from p1 + p2 = -1/RC, 27.8 Ω of line beside 3·Rf. That is the network here, in three phases.
A1, A2 and φ are those of the coil current, as in the paper's equation 9.
"""

import numpy as np
import pytest
from scipy.linalg import hankel

from sim_ied.scenario import Scenario
from sim_ied.simulation import Simulation

OMEGA, RATE_HZ, AT_S = 100 * np.pi, 50_000, 0.015
EARTH_F, LINE_OHM, PEAK_V = 12.7e-6, 27.8, 10_500 * np.sqrt(2 / 3)
COIL_H = 1 / (1.08 * OMEGA**2 * EARTH_F)  # per phase, as are the paper's currents
CABLE = {"kind": "cable", "l0_mh_km": 1.109, "c1_uf_km": 0.376, "c0_uf_km": 0.276}


def zero_sequence_voltage(fault_ohm, seconds):
    """After a fault at the voltage peak."""
    lines = [(km, 0.001) for km in (4.3, 10.9, 13.5, 17.2)] + [(0.1, LINE_OHM / 3 / 0.1)]
    feeders = [
        {
            "name": f"L{number}",
            "line": [CABLE | {"length_km": km, "r1_ohm_km": ohm, "r0_ohm_km": ohm}],
            "section_km": 3,
            "leakage_percent": 0,
            "load_kw": 0,
        }
        for number, (km, ohm) in enumerate(lines, 1)
    ]
    bus = {"name": "I", "rated_kv": 10.5, "short_circuit_mva": 1000, "capacitance_uf": 0.004}
    scenario = Scenario(
        rate_hz=RATE_HZ,
        instruments={"voltage_noise_percent": 0},
        bus=[bus | {"damping_percent": 0, "coil_loss_percent": 0, "feeder": feeders}],
        fault=[{"feeder": "L5", "at_s": AT_S, "resistance_ohm": fault_ohm}],
    )
    assert scenario.bus[0].earth_uf == pytest.approx(12.7, abs=0.001)
    u0 = Simulation(scenario).advance(round((AT_S + seconds) * RATE_HZ)).analog[:, 3] / 3
    t = np.arange(len(u0)) / RATE_HZ - AT_S
    return t[t > 0.001], u0[t > 0.001]


def prony(t, values, order=40):
    """Poles and amplitudes of the slow modes, by the matrix pencil; the lines' ringing takes the others."""
    rows = np.linalg.svd(hankel(values[:-200], values[-201:]), full_matrices=False)[2][:order]
    poles = np.log(np.linalg.eigvals(rows[:, 1:] @ np.linalg.pinv(rows[:, :-1])).astype(complex)) * RATE_HZ
    amplitudes = np.linalg.lstsq(np.exp(np.outer(t - t[0], poles)), values)[0] * np.exp(-poles * t[0])
    slow = (abs(poles) < 1000) & (abs(amplitudes) > 100) & (poles.imag >= 0)
    return sorted(zip(poles[slow], amplitudes[slow], strict=True), key=lambda mode: mode[0].real)


def over_damped():
    (p1, u1), (p2, u2), _ = prony(*zero_sequence_voltage(26, 0.04))
    return np.real([u1 / (COIL_H * p1), u2 / (COIL_H * p2), p1, p2])


def under_damped():
    (pole, transient), (_, steady) = prony(*zero_sequence_voltage(1500, 0.1))
    return 2 * abs(transient) / (3 * 1500 + LINE_OHM), pole.imag, -pole.real, np.angle(steady, deg=True)


def test_table_2():
    assert over_damped() == pytest.approx([33.02, -33.95, -550.99, -193.05], rel=0.03)


def test_table_3():
    d, *others = under_damped()
    assert others == pytest.approx([325.98, 8.56, 55.13], rel=0.03)
    # The table prints d = 1.97 A, which the paper's equations 11 and 27 rule out: we hold d to those.
    ohm, omega, delta, phi = 3 * 1500 + LINE_OHM, 325.98, 8.56, np.radians(55.13)
    b = PEAK_V / np.hypot(ohm, 1 / (0.08 * OMEGA * EARTH_F)) * 1.08 / 0.08
    root = np.sqrt(1.08**2 * np.sin(phi) ** 2 + 1.08 * (np.cos(phi) ** 2 + delta / OMEGA * np.sin(2 * phi)))
    assert d == pytest.approx(b * COIL_H * OMEGA**2 * root / (ohm * omega), rel=0.03)
