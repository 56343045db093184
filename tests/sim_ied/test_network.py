"""The three-phase model against symmetrical components."""

import numpy as np
import pytest

from sim_ied.simulation import Simulation
from tests.sim_ied.plants import OMEGA, PHASE_V, feeder, phasor, record, scenario

EARTH_F = (9 * 0.28 + 0.01) * 1e-6
LEAKAGE_S = 0.02 * OMEGA * 9 * 0.28e-6
CONTACT_OHM = 0.02
STANDING = {"feeder": "L1", "at_s": 0, "resistance_ohm": 1000}


def test_it_starts_in_the_steady_state():
    case = scenario(
        l1={"asymmetry_percent": (2, 0, 0), "ct": {"angle_error_deg": 3}}, harmonics_percent={5: 3}
    )
    channels, _ = record(case, 1)
    for name in ("Ua", "3U0", "L1 3I0"):
        assert channels[name][:80] == pytest.approx(channels[name][-80:], abs=1e-5 * channels[name].max())
    assert abs(phasor(channels["Ua"] - channels["3U0"] / 3)) == pytest.approx(PHASE_V, rel=0.005)
    assert np.angle(phasor(channels["Ub"]) / phasor(channels["Uc"]), deg=True) == pytest.approx(120, abs=3)
    assert abs(phasor(channels["Ua"], order=5)) == pytest.approx(0.03 * PHASE_V, rel=0.1)


@pytest.mark.parametrize(
    ("earthing", "neutral_s"),
    [
        ("isolated", 0),
        ("resistor", 1 / 15),
        ("resonant", 3 * OMEGA * EARTH_F * (0.03 + 1.08 / (0.01 + 1j))),
    ],
)
def test_u0_and_the_currents_follow_the_zero_sequence_circuit(earthing, neutral_s):
    channels, _ = record(scenario({"earthing": earthing}, fault=[STANDING]), 0.02)
    u0 = phasor(channels["3U0"]) / 3
    admittance = 3 * (1j * OMEGA * EARTH_F + LEAKAGE_S) + neutral_s
    assert u0 / (phasor(channels["Ua"]) - u0) == pytest.approx(-1 / (1 + 1002 * admittance), rel=0.02)
    per_km = 3 * OMEGA * 0.28e-6 * (0.02 + 1j)
    assert phasor(channels["L2 3I0"]) == pytest.approx(3 * per_km * u0, rel=0.005)
    assert phasor(channels["L1 3I0"]) == pytest.approx(
        2 * per_km * u0 + phasor(channels["Ua"]) / 1002, rel=0.01
    )


@pytest.mark.parametrize("km", [0.5, 2])
def test_a_solid_fault_sees_the_line_up_to_its_distance(km):
    fault = STANDING | {"resistance_ohm": 0.1, "distance_km": km}
    channels, _ = record(scenario({"earthing": "resistor"}, {"load_kw": 0}, fault=[fault]), 0.02)
    line_ohm = km * (2 * 0.27 + 2.7 + 1j * OMEGA * (2 * 0.255 + 1.019) * 1e-3) / 3
    assert phasor(channels["Ua"]) / phasor(channels["L1 3I0"]) == pytest.approx(
        line_ohm + 0.1 + CONTACT_OHM, rel=0.01
    )


def test_asymmetry_displaces_the_neutral():
    channels, _ = record(scenario({"earthing": "isolated"}, {"asymmetry_percent": (3, 0, 0)}), 0.02)
    assert abs(phasor(channels["3U0"])) == pytest.approx(PHASE_V * 0.03 * 0.56e-6 / EARTH_F, rel=0.02)


@pytest.mark.parametrize(
    ("ct", "factor"),
    [
        ({"ratio_error_percent": 3, "angle_error_deg": 4.5}, 1.03 * np.exp(1j * np.radians(4.5))),
        ({"angle_error_deg": -1}, np.exp(-1j * np.radians(1))),
        ({"condition": "reversed"}, -1),
        ({"condition": "dead"}, 0),
    ],
)
def test_ct_errors(ct, factor):
    true, seen = (record(scenario(l1={"ct": keys}, fault=[STANDING]), 0.02)[0] for keys in ({}, ct))
    assert phasor(seen["L1 3I0"]) / phasor(true["L1 3I0"]) == pytest.approx(factor, abs=1e-4)


def test_vt_errors_show_as_false_u0():
    channels, _ = record(
        scenario({"vt": {"ratio_error_percent": (1, 0, 0), "angle_error_deg": (0.5, 0, 0)}}), 0.02
    )
    error = 1.01 * np.exp(1j * np.radians(0.5))
    assert phasor(channels["3U0"]) / phasor(channels["Ua"]) == pytest.approx(1 - 1 / error, rel=0.001)


def test_phase_cts_see_fault_current_only_before_the_fault():
    cts = [{"name": "S1", "distance_km": 0}, {"name": "S2", "distance_km": 1.5}]
    channels, _ = record(scenario(l1={"phase_ct": cts}, fault=[STANDING | {"distance_km": 1}]), 0.02)
    first, second = (sum(phasor(channels[f"L1 {ct} I{phase}"]) for phase in "abc") for ct in ("S1", "S2"))
    assert first == pytest.approx(phasor(channels["L1 3I0"]), rel=0.001)
    assert second == pytest.approx(phasor(channels["L2 3I0"]) * 0.5 / 3, rel=0.01)
    assert abs(phasor(channels["L1 S2 Ib"])) == pytest.approx(500e3 / 0.9 / 3 / PHASE_V, rel=0.02)


def test_an_earthed_star_load_holds_the_neutral():
    delta, star = (
        abs(phasor(record(scenario(l1={"load_connection": how}, fault=[STANDING]), 0.02)[0]["3U0"]))
        for how in ("delta", "earthed_star")
    )
    assert star < delta / 10


@pytest.mark.parametrize("closed", [True, False])
def test_a_coupler_carries_the_fault_to_the_other_section(closed):
    buses = [{"name": name, "feeder": [feeder(f"L{n}", 5)]} for n, name in enumerate(("I", "II"), 1)]
    coupler = {"name": "C", "buses": ("I", "II"), "breaker": {"closed": closed}}
    channels, _ = record(scenario().changed(bus=buses, coupler=[coupler], fault=[STANDING]), 0.02)
    assert phasor(channels["II 3U0"]) / phasor(channels["I 3U0"]) == pytest.approx(float(closed), abs=0.001)
    assert set(channels["C CB"]) == {closed}


def test_samples_do_not_depend_on_chunking():
    faults = [{"feeder": "L1", "at_s": 0.03, "arc": "cement"}]
    case = scenario(fault=faults, event=[{"kind": "open", "breaker": "L2", "at_s": 0.05}], instruments={})
    whole, simulation = Simulation(case).advance(1000), Simulation(case)
    parts = [simulation.advance(count) for count in (1, 0, 7, 300, 59, 633)]
    assert np.vstack([part.analog for part in parts]) == pytest.approx(whole.analog, abs=1e-4)
    assert np.array_equal(np.vstack([part.status for part in parts]), whole.status)


def test_noise_and_frequency_are_as_asked():
    noisy = {"voltage_noise_percent": 0.1, "current_noise_a": 0.02}
    channels, _ = record(scenario(instruments=noisy, frequency_hz=60, frequency_offset_hz=-1), 1)
    assert channels["3U0"].std() == pytest.approx(0.001 * PHASE_V, rel=0.05)
    assert channels["L1 3I0"].std() == pytest.approx(0.02, rel=0.05)
    assert np.argmax(abs(np.fft.rfft(channels["Ua"]))) == 59


def test_a_network_too_large_to_solve_is_refused():
    with pytest.raises(ValueError, match="longer section_km"):
        Simulation(scenario({"feeder": [feeder("L1", 200, section_km=0.1)]}))
