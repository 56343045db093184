"""Faults, breakers and events."""

import numpy as np
import pytest

from sim_ied.simulation import Simulation
from tests.sim_ied.plants import OMEGA, PHASE_V, RATE_HZ, phasor, record, scenario, times

PEAK_V = np.sqrt(2) * PHASE_V
FAULT = {"feeder": "L1", "at_s": 0.05, "resistance_ohm": 10}


def u0_percent(channels, end_s=None):
    return 100 * abs(phasor(channels["3U0"], end_s)) / 3 / PHASE_V


def test_an_arc_follows_emanuels_curve():
    case = scenario({"earthing": "resistor"}, fault=[{"feeder": "L1", "at_s": 0, "arc": "cement"}])
    channels, _ = record(case, 0.5)
    volts, amperes = channels["Ua"][80:], channels["L1 3I0"][80:]
    assert abs(amperes[(volts > -1000) & (volts < 3500)]).max() < 0.1
    assert np.median((volts - 800 * amperes)[volts > 6000]) == pytest.approx(4500, rel=0.05)
    assert np.median((volts - 750 * amperes)[volts < -6000]) == pytest.approx(-2000, rel=0.1)
    assert amperes.reshape(-1, 80).max(axis=1).std() > 0.1  # the counter-voltage is drawn anew


def test_a_restriking_fault_strikes_at_its_withstand_voltage():
    channels, truth = record(scenario(fault=[FAULT | {"restrike_percent": 70}]), 1)
    assert truth.faults[0].strikes > 5
    assert abs(channels["Ua"][400:]).max() == pytest.approx(0.7 * PEAK_V, rel=0.05)
    assert not truth.cleared


def test_after_a_self_clearing_fault_u0_rings_down_at_the_networks_own_rate():
    channels, truth = record(scenario(fault=[FAULT | {"at_s": 0.045, "duration_s": 0.105}]), 0.5)
    assert 0.15 < truth.faults[0].ended_s <= 0.161
    assert truth.cleared
    damping = 0.03 + 0.02 + 0.0108  # resistor, leakage and coil
    decay = u0_percent(channels, 0.44) / u0_percent(channels, 0.2)
    assert decay == pytest.approx(np.exp(-OMEGA * damping / 2 * 0.24), rel=0.05)


def test_a_fault_waits_for_its_angle():
    _, truth = record(scenario(fault=[FAULT | {"phase": "B", "angle_deg": 90}]), 0.1)
    assert truth.faults[0].began_s == pytest.approx(0.04 + 0.02 * 210 / 360, abs=1e-5)


def test_a_trip_opens_at_current_zeros_and_sets_off_the_next_fault():
    second = {"feeder": "L2", "after_opening": "L1", "at_s": 0.1, "resistance_ohm": 100}
    cts = [{"name": "S", "distance_km": 0}]
    simulation = Simulation(scenario(l1={"phase_ct": cts}, fault=[FAULT, second]))
    simulation.advance(800)
    assert simulation.played_out
    simulation.trip("L1")
    simulation.trip("L1")
    samples, truth = simulation.advance(800), simulation.truth
    (opened_s,) = times(truth, "opened")
    assert 0.24 < opened_s < 0.26
    assert np.argmin(samples.status[:, 0]) == np.ceil((opened_s - 0.2) * RATE_HZ)
    current = samples.analog[:, simulation.analog_names.index("L1 S Ib")]
    assert abs(np.diff(current)).max() < 0.15 * current.max()  # no step: it was not chopped
    assert abs(current[300:]).max() < 1e-3
    assert truth.faults[1].began_s == pytest.approx(opened_s + 0.1, abs=1e-5)
    assert truth.summary() == {
        "scenario": "scenario",
        "faulty": ["L1", "L2"],
        "opened": ["L1"],
        "cleared": False,
    }


def test_a_stuck_breaker_stays_closed():
    simulation = Simulation(scenario(l1={"breaker": {"stuck": True}}, fault=[FAULT]))
    simulation.trip("L1")
    assert simulation.advance(1000).status.all()
    assert not simulation.truth.cleared


def test_a_close_during_the_opening_stroke_follows_it():
    simulation = Simulation(scenario())
    simulation.trip("L1")
    simulation.close("L1")
    simulation.advance(1000)
    (opened_s,), (closed_s,) = times(simulation.truth, "opened"), times(simulation.truth, "closed")
    assert closed_s - opened_s == pytest.approx(0.062, abs=1e-4)


def test_closing_onto_a_fault():
    closing = {"kind": "close", "breaker": "L1", "at_s": 0.04}
    case = scenario(l1={"breaker": {"closed": False}}, fault=[FAULT | {"at_s": 0}], event=[closing])
    channels, _ = record(case, 0.2)
    assert u0_percent(channels, 0.1) < 0.01
    assert u0_percent(channels) > 95


def test_staggered_poles_give_a_pulse_of_residual_current():
    closing = {"kind": "close", "breaker": "L1", "at_s": 0.045}
    peaks = [
        abs(record(scenario(l1={"breaker": breaker}, event=[closing]), 0.2)[0]["L1 3I0"]).max()
        for breaker in ({"closed": False}, {"closed": False, "pole_scatter_s": (0, 0, 0)})
    ]
    assert peaks[0] > 5
    assert peaks[1] < 0.001


@pytest.mark.parametrize(("side", "expected_percent"), [("primary", 33.3), ("secondary", 0)])
def test_a_blown_fuse_changes_no_current(side, expected_percent):
    channels, _ = record(scenario(event=[{"kind": "vt_fuse", "bus": "I", "at_s": 0.05, "side": side}]), 0.1)
    assert u0_percent(channels) == pytest.approx(expected_percent, abs=0.2)
    assert abs(channels["Ua"][-80:]).max() < 1e-6
    assert abs(channels["L1 3I0"]).max() < 1e-4


@pytest.mark.parametrize(
    ("event", "ua_ratio"),
    [
        ({"kind": "dip", "remaining_percent": 60, "duration_s": 1}, 0.6),
        ({"kind": "dip", "remaining_percent": 40, "phases": ["A"], "duration_s": 1}, 0.6),
        ({"kind": "dip", "duration_s": 0.05}, 1),
        ({"kind": "capacitor_bank", "bus": "I", "kvar": 4000}, 1 / (1 - 4 / 200)),
        ({"kind": "load_step", "feeder": "L1", "kw": 10_000}, 0.9935),
        ({"kind": "phase_to_phase", "feeder": "L1", "duration_s": 0.05}, 1),
        ({"kind": "phase_to_phase", "feeder": "L1", "phases": "CA", "duration_s": 1}, 0.798),
    ],
)
def test_events_between_phases_leave_no_u0(event, ua_ratio):
    """The ratios are phasor calculations with the source's 0.5 Ω."""
    channels, _ = record(scenario(event=[event | {"at_s": 0.05}]), 0.4)
    assert abs(phasor(channels["Ua"]) / phasor(channels["Ua"], 0.04)) == pytest.approx(ua_ratio, abs=0.002)
    assert u0_percent(channels) < 0.1


def test_a_coil_step_ends_where_a_retuned_coil_would_be():
    unequal = {"asymmetry_percent": (2, 0, 0)}
    step = {"kind": "coil_step", "bus": "I", "at_s": 0.05, "change_percent": 10}
    stepped, _ = record(scenario(l1=unequal, event=[step]), 1)
    retuned, _ = record(scenario({"overcompensation_percent": 18.8}, unequal), 0.02)
    assert u0_percent(stepped) == pytest.approx(u0_percent(retuned), rel=0.01)


def test_the_damping_resistor_goes_out_during_a_fault():
    fault = FAULT | {"resistance_ohm": 1000}
    switched, _ = record(
        scenario({"damping_percent": 20, "damping_out_above_percent": 25}, fault=[fault]), 0.6
    )
    undamped, _ = record(scenario({"damping_percent": 0}, fault=[fault | {"at_s": 0}]), 0.02)
    assert u0_percent(switched) == pytest.approx(u0_percent(undamped), rel=0.01)


def test_a_dead_bus_comes_alive():
    closing = {"kind": "close", "breaker": "I", "at_s": 0.04}
    channels, _ = record(scenario({"incomer": {"closed": False}}, event=[closing]), 0.4)
    assert abs(channels["Ua"][:400]).max() < 1e-6
    assert abs(phasor(channels["Ua"])) == pytest.approx(PHASE_V, rel=0.01)


@pytest.mark.parametrize(("vt", "lasting"), [({"knee_percent": 150}, True), ({}, False)])
def test_saturating_vts_sustain_a_half_frequency_resonance(vt, lasting):
    line = {"name": "L1", "line": [{"kind": "overhead", "length_km": 30}], "leakage_percent": 0.3}
    bus = {"earthing": "isolated", "vt": vt, "feeder": [line]}
    channels, truth = record(scenario(bus, fault=[FAULT | {"duration_s": 0.05}]), 2)
    spectrum = abs(np.fft.rfft(channels["3U0"][-RATE_HZ:])) * 2 / RATE_HZ / 3 / PEAK_V
    assert truth.cleared
    assert (spectrum[23:27].max() > 0.4) == lasting
