import numpy as np
import pytest

from relay.core.plugin import View
from relay.starts.zsv_threshold import ZsvThreshold, band_peaks
from tests.relay.selectors.bench import FAULT_S, SAMPLINGS, fault, network, station, views


def edges(scenario, from_s=0.05, seen=None):
    """The times at which the detector picks up and drops, in turn."""
    detector, standing, times = ZsvThreshold(network(scenario)), False, []
    for view in seen or views(scenario, from_s):
        if detector.picked_up(view) != standing:
            standing = not standing
            times.append(view.end / scenario.rate_hz)
    return times


def edges_of_levels(*stretches):
    """For a sine that has each level, in per cent, for its number of seconds."""
    scenario = station()
    percent = np.concatenate([np.full(round(seconds * 4000), level) for level, seconds in stretches])
    u0 = percent / 100 * np.sqrt(2) * scenario.bus[0].phase_v * np.sin(np.pi * np.arange(len(percent)) / 40)
    none = np.empty((0, 0))
    seen = (View(end, 50, u0[:end], None, none, none, none, True) for end in range(200, len(u0), 40))
    return edges(scenario, seen=seen)


def gains(rate_hz, hertz):
    wave = np.sin(2 * np.pi * hertz * np.arange(rate_hz) / rate_hz)
    return band_peaks(wave, rate_hz, rate_hz // 2, 1)[0]


@pytest.mark.parametrize("rate_hz", [3200, 4800, 14400])
@pytest.mark.parametrize("hertz", [51, 301, 1101])
def test_the_bands_are_the_same_at_any_rate(rate_hz, hertz):
    assert gains(rate_hz, hertz) == pytest.approx(gains(10_000, hertz), abs=0.04)


def test_each_band_passes_its_own_frequencies():
    assert gains(10_000, 51)[0] == pytest.approx(1, abs=0.04)
    assert gains(10_000, 1101)[0] < 0.02
    assert gains(10_000, 1101)[1] > 1


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("ohm", [2, 1500])
def test_picks_up_within_a_cycle_and_a_half_and_stands(sampling, ohm):
    (picked_up,) = edges(station(fault(ohm=ohm), sampling=sampling))
    assert 0 < picked_up - FAULT_S < 0.03


def test_drops_while_u0_still_rings_and_sees_the_next_strike():
    scenario = station(fault(duration_s=0.1), fault(at_s=0.5))
    _, dropped, again = edges(scenario)
    assert 0.3 < dropped < 0.38
    assert 0.5 < again < 0.53


def test_made_anew_in_a_ring_down_it_waits_for_the_next_strike():
    (again,) = edges(station(fault(duration_s=0.1), fault(at_s=0.5)), from_s=0.38)
    assert 0.5 < again < 0.53


@pytest.mark.parametrize(("standing", "level", "starts"), [(0, 3.8, 0), (0, 4.5, 1), (6, 15, 0), (6, 17, 1)])
def test_the_threshold_follows_the_standing_level_above_a_floor(standing, level, starts):
    assert len(edges_of_levels((standing, 0.5), (level, 0.5))) == starts


def test_thresholds_are_frozen_in_a_fault():
    assert len(edges_of_levels((1, 0.5), (20, 12))) == 1


def test_a_low_u0_that_outlasts_the_diagnosis_becomes_the_standing_level():
    picked_up, dropped = edges_of_levels((1, 0.5), (6, 13))
    assert 10 < dropped - picked_up < 12
