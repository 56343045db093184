"""Rings, broken conductors, changing faults, motors, transformers and a swinging grid, against their physics."""

import numpy as np
import pytest

from tests.sim_ied.plants import OMEGA, PHASE_V, RATE_HZ, feeder, phasor, record, scenario

ISOLATED = {"earthing": "isolated"}
SOLIDLY_EARTHED = {"earthing": "resistor", "resistor_ohm": 1}
PHASES = {"measured_by": "both", "load_kw": 0}
BREAK = {"kind": "broken_conductor", "feeder": "L1", "distance_km": 0.5, "at_s": 0.05}


def test_load_drives_a_current_round_a_ring_that_returns_in_the_partner():
    def circling(percent, load_kw):
        l1 = {"impedance_unbalance_percent": (percent, 0, 0), "load_kw": load_kw}
        channels, _ = record(scenario(SOLIDLY_EARTHED, l1, ring=[{"feeders": ["L1", "L2"]}]), 0.02)
        return phasor(channels["L1 3I0"]), phasor(channels["L2 3I0"])

    one, other = circling(4, 2500)
    # One phase's extra drop, own and mutual, drives it through both cables' zero-sequence impedance.
    z1, z0 = 0.27 + 0.08j, 2.7 + 0.32j
    load_a = 3e6 / 0.9 / 3 / PHASE_V * 3 / 5
    assert abs(one) == pytest.approx(0.04 * abs(z1 + z0) / 2 * 2 * load_a / abs(5 * z0), rel=0.05)
    assert other == pytest.approx(-one, rel=0.02)
    assert abs(circling(0, 2500)[0]) < 1e-3


def test_an_open_phase_displaces_an_isolated_neutral_by_the_capacitance_it_takes_away():
    channels, truth = record(scenario(ISOLATED, {"measured_by": "both"}, event=[BREAK]), 0.6)
    # The load holds the far side at -E/2, so 1.5·E is lost from the capacitance beyond the break.
    expected = 1.5 * (1.5 * 0.28) / (3 * (9 * 0.28 + 0.01))
    assert phasor(channels["3U0"]) / 3 / phasor(channels["Ua"], 0.04) == pytest.approx(expected, abs=0.003)
    assert abs(phasor(channels["L1 Ia"])) < 0.02 * abs(phasor(channels["L1 Ib"]))
    assert truth.open_phases(0.6) == ["L1"] and truth.faulty == []


@pytest.mark.parametrize(("load_side", "share"), [(False, 1), (True, -0.5)])
def test_a_downed_conductor_has_its_phase_voltage_or_half_the_opposite(load_side, share):
    fault = {"feeder": "L1", "distance_km": 0.5, "load_side": load_side, "at_s": 0.2, "resistance_ohm": 5000}
    channels, _ = record(scenario(SOLIDLY_EARTHED, {"load_kw": 2000}, event=[BREAK], fault=[fault]), 0.3)
    current = phasor(channels["L1 3I0"]) - phasor(channels["L1 3I0"], 0.2)
    assert current * 5000 / phasor(channels["Ua"]) == pytest.approx(share, abs=0.02)


def test_a_recloser_takes_the_fault_and_the_line_beyond_it_away():
    l1 = {"line_switch": [{"name": "R", "distance_km": 0.5}]}
    faults = [{"feeder": name, "at_s": at_s, "resistance_ohm": 10} for name, at_s in (("L1", 0), ("L2", 0.3))]
    channels, truth = record(
        scenario(l1=l1, fault=faults, event=[{"kind": "open", "breaker": "R", "at_s": 0.1}]), 0.5
    )
    assert [truth.burning(truth.faults[0], time_s) for time_s in (0.1, 0.2)] == [True, False]
    assert abs(phasor(channels["L1 3I0"]) / phasor(channels["L3 3I0"])) == pytest.approx(0.5 / 4, rel=0.03)


def test_a_trees_resistance_falls_exponentially():
    tree = {"feeder": "L1", "at_s": 0, "initial_ohm": 300_000, "resistance_ohm": 3000, "growth_s": 4}
    channels, _ = record(scenario(SOLIDLY_EARTHED, fault=[tree]), 4.5)
    for end_s, within in ((0.5, 0.06), (2, 0.06), (3, 0.03), (3.9, 0.01), (4.5, 0.01)):
        ohm = 300_000 * 0.01 ** min((end_s - 0.01) / 4, 1)
        assert PHASE_V / abs(phasor(channels["L1 3I0"], end_s)) == pytest.approx(ohm, rel=within)


def test_a_bouncing_contact_conducts_for_its_share_of_the_time():
    fault = {"feeder": "L1", "at_s": 0, "resistance_ohm": 500, "bounce_s": (0.06, 0.04)}
    channels, truth = record(scenario(SOLIDLY_EARTHED, fault=[fault]), 10)
    # Each touch lasts on to a current zero: a quarter of a cycle more, on average.
    assert np.mean(channels["L1 3I0"] ** 2) / (PHASE_V / 500) ** 2 == pytest.approx(65 / 105, abs=0.05)
    assert truth.faults[0].strikes == pytest.approx(10 / 0.105, rel=0.1)


def test_a_cross_country_fault_draws_the_line_voltage_through_both_resistances():
    faults = [
        {"feeder": name, "phase": phase, "distance_km": 0, "at_s": 0, "resistance_ohm": 20}
        for name, phase in (("L1", "A"), ("L2", "B"))
    ]
    channels, _ = record(scenario(fault=faults), 0.02)
    assert abs(phasor(channels["L1 3I0"])) == pytest.approx(10_000 / 40, rel=0.02)
    assert phasor(channels["L2 3I0"]) == pytest.approx(-phasor(channels["L1 3I0"]), rel=0.02)


def test_a_motor_draws_its_starting_current_with_an_offset_and_no_residual():
    motor = {"kind": "motor_start", "feeder": "L1", "at_s": 0.1, "starting_kva": 1000, "duration_s": 0.5}
    channels, _ = record(scenario(l1=PHASES, event=[motor]), 0.8)
    idle, current, rated_a = phasor(channels["L1 Ia"], 0.1), channels["L1 Ia"], 1e6 / 3 / PHASE_V
    starting = (phasor(current, 0.4) - idle) / phasor(channels["Ua"], 0.4) * PHASE_V / rated_a
    assert starting == pytest.approx(0.25 - 0.968j, abs=0.01)
    assert abs(phasor(current) - idle) == pytest.approx(rated_a / 6, rel=0.02)
    assert abs(current[400:480].mean()) > 0.3 * rated_a
    assert abs(channels["L1 3I0"]).max() < 1e-3


def test_inrush_is_one_sided_rich_in_second_harmonic_and_decays():
    # Uab rises through zero 30° before Ua, which is the worst moment for this remanence.
    event = {"kind": "transformer_inrush", "feeder": "L1", "at_s": 0.1 - 30 / 360 / 50, "kva": 1000}
    channels, _ = record(scenario(l1=PHASES, event=[event]), 1)
    current, limb_peak_a = channels["L1 Ia"] - channels["L1 Ib"], np.sqrt(2) * 1e6 / 3 / 10_000
    first = channels["L1 Ia"][400:480]
    assert 0.8 < first.max() / (limb_peak_a * (2 + 0.6 - 1.15) / 0.15) < 1.5
    assert abs(phasor(current, 0.16, order=2)) > 0.15 * abs(phasor(current, 0.16))
    assert first.min() > -0.1 * first.max()
    assert channels["L1 Ia"][-80:].max() < 0.2 * first.max()
    assert abs(channels["L1 3I0"]).max() < 1e-3


def test_the_phase_follows_a_frequency_ramp_and_a_jump():
    events = [
        {"kind": "frequency_ramp", "at_s": 0.1, "hz_per_s": 1, "duration_s": 0.5},
        {"kind": "phase_jump", "at_s": 0.7, "degrees": 10},
    ]
    channels, _ = record(scenario(event=events), 0.8)
    vector = (
        channels["Ua"] + channels["Ub"] * np.exp(2j * np.pi / 3) + channels["Uc"] * np.exp(-2j * np.pi / 3)
    )
    degrees = np.angle(vector / vector[0] * np.exp(-1j * OMEGA * np.arange(3200) / RATE_HZ), deg=True)
    ramp = 360 * 0.5**2 / 2
    assert degrees[[2400, 3160]] == pytest.approx([ramp, ramp + 360 * 0.5 * 0.19 + 10], abs=0.3)


def test_flicker_swings_the_amplitude():
    channels, _ = record(scenario(flicker={"percent": 3, "frequency_hz": 2}), 0.5)
    levels = [abs(phasor(channels["Ua"], end_s)) for end_s in np.arange(0.02, 0.5, 0.01)]
    assert np.ptp(levels) / 2 / PHASE_V == pytest.approx(0.03, rel=0.03)


def test_a_long_cables_resistance_shows_as_active_current():
    feeders = [feeder("L1", 2), feeder("L2", 55, leakage_percent=0, load_kw=0)]
    fault = {"feeder": "L1", "at_s": 0, "resistance_ohm": 10}
    channels, _ = record(scenario({"feeder": feeders}, fault=[fault]), 0.02)
    series, shunt = 2.7 + 1.019e-3j * OMEGA, 0.28e-6j * OMEGA
    open_line = np.sqrt(shunt / series) * np.tanh(np.sqrt(series * shunt) * 55)
    assert phasor(channels["L2 3I0"]) / phasor(channels["3U0"]) == pytest.approx(open_line, rel=0.01)
