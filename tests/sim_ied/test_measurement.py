"""Iron cores, summed CTs and the trouble between the instruments and the relay."""

import numpy as np
import pytest

from relay.lab.live_settings import live_settings
from settings.model import Settings
from sim_ied.cases.catalogue import case_of_kind
from sim_ied.devices.instruments import Iron
from sim_ied.devices.iron_core import IronCore
from sim_ied.devices.wire import MergingUnit
from sim_ied.simulation import Simulation
from tests.sim_ied.plants import OMEGA, RATE_HZ, phasor, record, scenario

STEP_RAD = OMEGA / RATE_HZ
WAVE = np.sin(STEP_RAD * np.arange(-800, 4000))
FAULT = {"feeder": "L2", "at_s": 0, "resistance_ohm": 10}


def secondary(primary, angle_deg=0, **iron):
    return IronCore(Iron(**iron), angle_deg, STEP_RAD, primary[:800]).secondary(primary[800:])


def gain(peak_a, **keys):
    return phasor(secondary(peak_a * WAVE, **keys)) / phasor(peak_a * WAVE[800:])


def test_a_core_is_true_below_its_knee_and_leads_and_falls_short_above():
    assert gain(49, knee_a=50) == pytest.approx(1)
    assert abs(gain(200, knee_a=50)) < 0.5
    assert np.angle(gain(200, knee_a=50), deg=True) > 30


def test_direct_current_saturates_a_core_when_its_flux_reaches_the_knee():
    passed = secondary(np.concatenate([np.zeros(800), np.full(400, 5.0)]), knee_a=50)
    assert np.argmax(passed < 4.9) / RATE_HZ == pytest.approx(50 / 5 / OMEGA, abs=0.0005)
    assert abs(passed[-1]) < 1e-3


def test_the_angle_error_falls_as_the_current_rises():
    angles = [np.angle(gain(a, angle_deg=1, small_angle_deg=12, small_a=1), deg=True) for a in (0.5, 5, 500)]
    assert (angles[0], angles[2]) == pytest.approx((12, 1), abs=0.05)
    assert 2 < angles[1] < 5


def test_an_iron_core_starts_steady_and_agrees_with_the_linear_ct():
    linear, _ = record(scenario(l1={"ct": {"angle_error_deg": 1}}, fault=[FAULT]), 0.1)
    iron, _ = record(scenario(l1={"ct": {"angle_error_deg": 1, "iron": {"knee_a": 5}}}, fault=[FAULT]), 0.1)
    assert iron["L1 3I0"] == pytest.approx(linear["L1 3I0"], abs=0.005)
    assert linear["L1 3I0"].max() > 4


def test_summed_cts_spill_their_difference_times_the_load():
    cts = {"ratio_error_percent": (0.8, 0, 0), "angle_error_deg": (0.5, 0.5, 0.5)}
    summed, _ = record(scenario(l1={"measured_by": "summed", "bay_cts": cts}), 0.02)
    phases, _ = record(scenario(l1={"measured_by": "phases", "bay_cts": cts}), 0.02)
    assert phasor(summed["L1 3I0"]) == pytest.approx(0.008 / 1.008 * phasor(phases["L1 Ia"]), rel=0.001)
    assert "L1 3I0" not in phases and "L1 Ia" not in summed


def troubled(*trouble, seconds=0.2):
    return [record(scenario(fault=[FAULT], trouble=t), seconds)[0] for t in ((), trouble)]


def test_lost_samples_are_of_the_named_units_for_their_time():
    _, lost = troubled({"kind": "lost_samples", "units": ["I"], "at_s": 0.05, "duration_s": 0.002})
    assert np.flatnonzero(np.isnan(lost["Ub"] + lost["3U0"])).tolist() == list(range(200, 208))
    assert not np.isnan(lost["L1 3I0"]).any()


@pytest.mark.parametrize("late_s", [0.00005, 0.001])
def test_a_late_clock_turns_one_units_phasors(late_s):
    true, late = troubled({"kind": "clock_offset", "units": ["L1"], "late_s": late_s, "at_s": 0.1})
    assert phasor(late["L1 3I0"]) / phasor(true["L1 3I0"]) == pytest.approx(
        np.exp(-1j * OMEGA * late_s), abs=1e-5
    )
    assert (late["L1 3I0"][:400] == true["L1 3I0"][:400]).all() and (late["Ua"] == true["Ua"]).all()


def test_spikes_are_single_samples_at_their_rate():
    true, wild = troubled({"kind": "spikes", "units": ["L1"], "per_s": 50, "current_a": 80}, seconds=2)
    added = wild["L1 3I0"] - true["L1 3I0"]
    assert np.count_nonzero(added) == pytest.approx(100, abs=30)
    assert 60 < abs(added).max() < 160 and (wild["Ua"] == true["Ua"]).all()


def test_wiring_errors_change_only_their_channels():
    true, wrong = troubled(
        {"kind": "wrong_gain", "channel": "3U0", "gain": -2}, {"kind": "swapped", "channels": ["Ub", "Uc"]}
    )
    for name, expected in {
        "3U0": -2 * true["3U0"],
        "Ub": true["Uc"],
        "Uc": true["Ub"],
        "Ua": true["Ua"],
    }.items():
        assert wrong[name] == pytest.approx(expected)


def test_a_false_position_leaves_the_current_flowing():
    true, lied = troubled({"kind": "false_position", "breaker": "L1", "at_s": 0.1, "duration_s": 0.05})
    assert np.flatnonzero(lied["L1 CB"] == 0).tolist() == list(range(400, 600))
    assert (lied["L1 3I0"] == true["L1 3I0"]).all()


def test_an_unknown_channel_is_named():
    with pytest.raises(ValueError, match="trouble 1: channel 'L9 3I0' is not one of 'Ua'"):
        troubled({"kind": "wrong_gain", "channel": "L9 3I0", "gain": 2})


@pytest.mark.parametrize("kind", ["poor_ct", "spikes", "lost_samples", "follow_up_coil", "bouncing"])
def test_the_samples_do_not_depend_on_how_many_are_asked_for(kind):
    case = case_of_kind(kind, 1)
    whole, pieces = Simulation(case).advance(13 * 250).analog, Simulation(case)
    parts = np.vstack([pieces.advance(count).analog for count in (0, 1, 12) * 250])
    np.testing.assert_allclose(parts, whole, atol=1e-4)


def test_live_only_the_merging_unit_that_lost_samples_marks_them_invalid():
    simulation = Simulation(scenario(trouble=[{"kind": "lost_samples", "units": ["L2"]}]))
    bus = Settings.model_validate(live_settings(simulation.scenario, "none")).process_bus
    units = [MergingUnit(number, sv, bus, simulation.analog_names) for number, sv in enumerate(bus.sv)]
    analog = simulation.advance(8).analog
    assert [unit.lacks(analog) for unit in units] == [False, False, True, False]
