from collections import Counter

import numpy as np
import pytest

from sim_ied.cases import wang
from sim_ied.cases.catalogue import KINDS, case_of_kind, draw_case, kind_of, random_case
from sim_ied.cases.editing import with_instruments
from sim_ied.cases.random_features import FEATURES
from sim_ied.cases.random_trouble import TROUBLE
from sim_ied.files import shipped_names
from sim_ied.network.standing import standing_u0_percent
from sim_ied.simulation import Simulation
from tests.sim_ied.plants import feeder, scenario

FIRST_SEEDS = {kind_of(seed): seed for seed in reversed(range(400))}


def test_two_in_13_are_life_kinds_and_two_fifths_of_the_rest_field_kinds():
    groups = Counter(KINDS[kind_of(seed)].group for seed in range(1300))
    assert groups == {"single": 220, "field": 440, "double": 220, "non-fault": 220, "life": 200}


def test_4000_cases_hold_every_condition_of_wangs_tables():
    met = {case_of_kind("wang", seed).fault for seed in range(4000) if kind_of(seed) == "wang"}
    assert met == {case.fault for case in wang.conditions()}
    assert len(met) == 47


def test_a_seed_fixes_its_case():
    assert random_case(5) == random_case(5)
    assert random_case(0).bus != random_case(2).bus


def test_random_plants_span_the_range():
    cases = [random_case(seed) for seed in range(200)]
    buses = [bus for case in cases for bus in case.bus]
    assert {bus.rated_kv for bus in buses} >= {6, 10, 35}
    assert {bus.earthing for bus in buses} == {"resonant", "isolated", "resistor"}
    assert {bus.overcompensation_percent > 0 for bus in buses} == {True, False}
    assert {case.rate_hz for case in cases} >= {1600, 14_400}
    assert {case.frequency_hz for case in cases} == {50, 60}
    assert {len(case.feeders) for case in cases} >= set(range(1, 11))
    assert {len(case.bus) for case in cases} == {1, 2}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_happens_and_stays_bounded(kind):
    case = case_of_kind(kind, FIRST_SEEDS[kind])
    simulation = Simulation(case)
    analog = simulation.advance(round(0.85 * case.rate_hz)).analog
    assert simulation.truth.timeline
    assert np.nanmax(np.abs(analog)) < 20 * case.bus[0].phase_v


def test_the_users_plant_gets_only_what_can_happen_in_it():
    plant = scenario({"earthing": "isolated", "feeder": [feeder("North", 3)]})
    cases = {kind_of(seed, plant): random_case(seed, plant) for seed in range(200)}
    assert not set(cases) & {"double", "wang", "coil_step", "feeder_in", "ring", "mixed"}
    assert cases["low"].bus == cases["tree"].bus == plant.bus
    assert cases["low"].fault[0].feeder == "North"


def drawn(seeds):
    return [draw_case(kind_of(seed), seed) for seed in seeds]


def test_a_third_of_the_cases_have_trouble_of_every_sort_and_it_is_in_their_scenario():
    cases = drawn(range(400))
    troubled = [case for case in cases if case.trouble]
    assert len(troubled) == pytest.approx(0.35 * 400, abs=25)
    assert {case.trouble for case in troubled} == set(TROUBLE)
    for case in troubled:
        scenario = case.scenario
        assert {
            "earlier_fault": any(fault.at_s < 0.5 and not fault.lasting for fault in scenario.fault),
            "coupler_switching": any(getattr(event, "breaker", "") == "C1" for event in scenario.event),
            "ct_spill": all(feeder.measured_by == "summed" for feeder in scenario.feeders.values()),
        }.get(case.trouble, scenario.trouble), scenario.name


def test_mixed_cases_combine_two_or_three_features_and_use_them_all():
    features = [draw_case("mixed", seed).features for seed in range(80)]
    assert {len(names) for names in features} == {2, 3}
    assert {name for names in features for name in names} == set(FEATURES)


@pytest.mark.parametrize("seed", range(5))
def test_a_drawn_standing_u0_is_5_to_20_percent(seed):
    case = with_instruments(case_of_kind("standing_u0", seed), voltages="residual")
    u0 = Simulation(case).advance(case.rate_hz // 10).analog[:, 0].std() / 3
    assert 0.04 < u0 / case.bus[0].phase_v < 0.23
    closed_form = standing_u0_percent(case.bus[0], case.feeders, case)
    assert 100 * u0 / case.bus[0].phase_v == pytest.approx(closed_form, rel=0.15)


def test_every_field_kind_has_a_shipped_example():
    field = {name.replace("_", "-") for name, kind in KINDS.items() if kind.group == "field"}
    assert field <= set(shipped_names())
