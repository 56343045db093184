import numpy as np
import pytest

from relay.selectors import interval_slope
from relay.selectors.waveform_distortion import ArcDistortion, WaveformDistortion
from tests.relay.selectors.bench import (
    EARTHINGS,
    FAULT_S,
    SAMPLINGS,
    ask,
    fault,
    named,
    network,
    station,
    views,
)

PERIOD, RATE_HZ = 128, 6400
SINE = np.sin(2 * np.pi * (np.arange(interval_slope.span(PERIOD)) / PERIOD + 0.1))


def slopes_of(signal):
    return interval_slope.interval_slopes(signal[:, None], PERIOD, RATE_HZ)[0]


def test_a_sine_has_a_unit_slope_and_no_m():
    slopes = slopes_of(SINE)
    assert slopes.max() == pytest.approx(1, abs=0.03)
    assert interval_slope.dips(slopes).clearance.tolist() == [0, 0]


def test_a_current_that_pauses_at_zero_has_a_double_m():
    paused = SINE - np.clip(SINE, -0.5, 0.5)
    assert interval_slope.dips(slopes_of(paused)).depth == pytest.approx([1, 1], abs=0.01)


def test_an_impulse_is_removed():
    spiked = SINE.copy()
    spiked[50] += 5
    assert slopes_of(spiked) == pytest.approx(slopes_of(SINE), abs=0.05)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("earthing", EARTHINGS)
def test_names_the_arcing_feeder(sampling, earthing):
    scenario = station(fault(arc="dry_grass"), sampling=sampling, bus={"earthing": earthing})
    verdict, took_s = ask(WaveformDistortion, scenario)
    assert [finding.feeder for finding in verdict.findings] == [1]
    assert verdict.figures["index_pu"].argmax() == 1
    assert took_s * scenario.actual_hz >= 24


@pytest.mark.parametrize("earthing", EARTHINGS)
@pytest.mark.parametrize("ohm", [5, 1000])
def test_gives_up_early_on_a_linear_fault_despite_supply_harmonics(earthing, ohm):
    scenario = station(fault(ohm=ohm), bus={"earthing": earthing}, harmonics_percent={3: 0.3, 5: 3, 7: 1.5})
    verdict, took_s = ask(WaveformDistortion, scenario)
    assert verdict.answer == "abstain"
    assert took_s < 0.18


def test_needs_no_baseline():
    assert named(WaveformDistortion, station(fault(arc="dry_grass")), 0.3, trigger=None) == "L2"


def test_an_arc_on_the_bus_or_a_known_feeder_names_nothing():
    assert named(WaveformDistortion, station(fault(None, arc="dry_grass"))) == "abstain"
    assert named(WaveformDistortion, station(fault(arc="dry_grass")), known=(1,)) == "abstain"


def test_finds_the_m_under_the_feeders_own_charging_current():
    assert named(WaveformDistortion, station(fault(arc="wet_grass"), cables_km=(5, 9, 6, 5))) == "L2"


def test_a_neutral_resistor_above_the_networks_reactance():
    bus = {"earthing": "resistor", "resistor_ohm": 600}
    assert named(WaveformDistortion, station(fault(arc="dry_grass"), bus=bus)) == "L2"


@pytest.mark.parametrize("arc", ["dry_grass", "wet_grass", "cement"])
@pytest.mark.parametrize("faulty", ["L2", None])
def test_with_a_coil_a_healthy_feeder_behind_a_reversed_ct_is_not_named(arc, faulty):
    scenario = station(fault(faulty, arc=arc), feeders={"L1": {"ct": {"condition": "reversed"}}})
    assert named(WaveformDistortion, scenario) in (faulty, "abstain")


@pytest.mark.parametrize("earthing", EARTHINGS)
def test_the_start_stands_while_the_arc_burns_and_never_for_a_linear_fault(earthing):
    def standing_s(**keys):
        scenario = station(
            fault(duration_s=0.3, **keys), bus={"earthing": earthing}, harmonics_percent={5: 2}
        )
        start = ArcDistortion(network(scenario))
        return [view.end / scenario.rate_hz for view in views(scenario, 0.1) if start.picked_up(view)]

    arcing = standing_s(arc="dry_grass")
    assert FAULT_S < arcing[0] < FAULT_S + 0.1
    assert FAULT_S + 0.3 < arcing[-1] < FAULT_S + 0.6
    assert standing_s(ohm=500) == []
