from dataclasses import replace

import numpy as np
import pytest

from relay.core.plugin import View
from relay.selectors.active_power import ActivePower, phi_set_deg
from settings import methods
from tests.relay.selectors.bench import EARTHINGS, SAMPLINGS, ask, fault, named, network, station


def verdict_on(angles_deg, amperes=5, u0_percent=60, earthing="resonant", **settings):
    count = len(angles_deg)
    net = network(station(cables_km=(3,) * count, bus={"earthing": earthing}), active_power=settings)
    angle = 2 * np.pi * 50 * np.arange(800) / net.rate_hz
    u0 = np.sqrt(2) * u0_percent / 100 * net.phase_v * np.cos(angle)
    currents = np.sqrt(2) * np.array(amperes) * np.cos(angle[:, None] + np.radians(angles_deg))
    view = View(800, 50, u0, None, currents, currents[:, :0], np.ones(count, bool), True)
    selector = ActivePower(net)
    assert selector.select(replace(view, u0=u0[:200], currents=currents[:200])) is None
    return selector.select(view) or selector.select(view)


def feeders_on(*args, **keys):
    return [finding.feeder for finding in verdict_on(*args, **keys).findings]


def test_phi_set():
    adaptive, fixed = methods.ActivePowerSettings(), methods.ActivePowerSettings(adaptive=False)
    assert [phi_set_deg(adaptive, 25), phi_set_deg(adaptive, 26), phi_set_deg(fixed, 20)] == [
        106.8,
        93.5,
        93.5,
    ]


def test_wang_scenario_8_takes_the_best_of_three_that_pass():
    verdict = verdict_on([98.13, 96.95, 104.72])
    assert [finding.feeder for finding in verdict.findings] == [2]
    assert verdict.figures["margin_deg"] == pytest.approx([4.63, 3.45, 11.22])
    assert verdict.figures["angle_deg"] == pytest.approx([98.13, 96.95, 104.72])
    assert verdict.figures["current_a"] == pytest.approx([5, 5, 5])


def test_the_threshold_adapts_to_the_damping_resistor():
    assert feeders_on([88, 100, 88], u0_percent=20) == []
    assert feeders_on([88, 100, 88], u0_percent=20, adaptive=False) == [1]
    assert feeders_on([88, 111.8, 88], u0_percent=20) == [1]


@pytest.mark.parametrize("angle", [179, 181, 268, 275])
def test_the_angle_wraps(angle):
    assert feeders_on([88, angle, 88], [5, 10, 5], earthing="isolated") == [1]
    assert feeders_on([88, angle, 88]) == [1]


@pytest.mark.parametrize(
    ("angles", "amperes"),
    [
        ([88, 350, 88], 5),  # takes power in
        ([88, 130, 88], [5, 0.4, 5]),  # below I0_set
        ([88, 99, 88], [20, 0.6, 20]),  # a small current's CT error
        ([94, 93, 88], 5),
        ([88, 105, 268], 5),  # a reversed CT beside the faulty feeder
        ([95], 5),
    ],
)
def test_abstains_but_gives_every_margin(angles, amperes):
    verdict = verdict_on(angles, amperes)
    assert verdict.answer == "abstain"
    assert np.isfinite(verdict.figures["margin_deg"]).all()


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("earthing", EARTHINGS)
def test_names_the_faulty_feeder(sampling, earthing):
    scenario = station(fault(ohm=2), sampling=sampling, bus={"earthing": earthing})
    assert named(ActivePower, scenario, 0.6, trigger=None) == "L2"


def test_undercompensated():
    assert named(ActivePower, station(fault(), bus={"overcompensation_percent": -30}), 0.6) == "L2"


def test_ring_down():
    verdict, _ = ask(ActivePower, station(fault(duration_s=0.3)), 0.6)
    assert (verdict.answer, verdict.reason) == ("abstain", "U0 is not steady")
    assert np.isfinite(verdict.figures["margin_deg"]).all()
