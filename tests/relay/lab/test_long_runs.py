"""What the closed loop and the soak do with restarts and with faults that stay."""

from random import Random
from types import SimpleNamespace

import numpy as np
import pytest

from relay.core.events import Selected, Trip
from relay.core.relay import Relay
from relay.lab import closed_loop, soak
from relay.lab.lateness import Excuse
from relay.lab.live_settings import live_settings
from relay.lab.sweep_judge import judge
from settings.model import Settings
from sim_ied.files import load_scenario
from sim_ied.simulation import Simulation
from tests.sim_ied.plants import scenario

FAULT = {"feeder": "L1", "at_s": 0.3, "resistance_ohm": 100}
ON_BUS = FAULT | {"feeder": None, "bus": "I"}
FIRST_WHEEL_CUT_S = 0.3 + 3 * (0.5 + 0.3) + 0.3  # three rounds, and the check after the last


def test_a_relay_that_starts_late_gives_its_times_in_the_scenarios():
    case = scenario(fault=[FAULT | {"at_s": 0.8}], trouble=[{"kind": "restart", "duration_s": 0.4}])
    run = closed_loop.run(case)
    (selection,) = (event for event in run.events if isinstance(event, Selected))
    (trip,) = (event for event in run.events if isinstance(event, Trip))
    assert (selection.inception_s, trip.time_s) == pytest.approx((0.8, 1.3), abs=0.015)
    assert judge(run).outcome == "right"


def test_a_restart_gives_a_new_relay_the_stored_knowledge_and_no_samples_meanwhile(monkeypatch):
    relays = []

    class Watched(Relay):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.given, self.count = self.knowledge.copy(), 0
            self.knowledge.update_feeder("L2", self_clearing_count=7)
            relays.append(self)

        def process(self, block):
            self.count += len(block.analog)
            return super().process(block)

    monkeypatch.setattr(closed_loop, "Relay", Watched)
    trouble = [{"kind": "restart", "at_s": 0.333, "duration_s": 0.25}]
    closed_loop.run(scenario(trouble=trouble, duration_s=1), stop_early=False)
    assert [relay.count for relay in relays] == [1332, 4000 - 2332]
    assert [relay.given.feeders["L2"].self_clearing_count for relay in relays] == [0, 7]
    assert relays[1].knowledge is not relays[0].knowledge


@pytest.mark.parametrize(
    "keys",
    [
        {"fault": [ON_BUS]},
        {"fault": [FAULT | {"resistance_ohm": 1e6}]},  # which does not even start the relay
        {"event": [{"kind": "broken_conductor", "feeder": "L1", "distance_km": 1, "at_s": 0.3}]},
    ],
)
def test_what_stays_is_run_past_the_first_wheel_cut(keys):
    run = closed_loop.run(scenario(duration_s=10, **keys), keep_samples=True)
    assert FIRST_WHEEL_CUT_S + 0.3 < len(run.samples.analog) / 4000 < 10


@pytest.mark.parametrize(
    ("fault", "least_s", "most_s"),
    [(ON_BUS, FIRST_WHEEL_CUT_S + 0.3, 6), (FAULT | {"duration_s": 0.1}, 1.6, 3.3)],
)
def test_a_soak_case_lasts_while_its_fault_does_and_then_hands_over(fault, least_s, most_s):
    simulation, valid = Simulation(scenario(fault=[fault])), []
    wire = SimpleNamespace(
        trouble=SimpleNamespace(), send=lambda _, samples: valid.append(np.isfinite(samples.analog).all())
    )
    settings = Settings.model_validate(live_settings(simulation.scenario, "none"))
    case = soak.SoakCase(simulation, wire, settings, Random(1))
    while not case.done():
        case.send(simulation.count, simulation.advance(400))
    assert least_s < 0.1 * sum(valid) < most_s
    assert 0.1 * valid.count(False) == pytest.approx(soak.HANDOVER_S, abs=0.11)


def test_the_soak_counts_each_wrong_trip_and_each_fault_left():
    faults = [FAULT, FAULT | {"feeder": "L2", "resistance_ohm": 20_000}, FAULT | {"feeder": "L3"}]
    simulation = Simulation(load_scenario("two-faults").changed(fault=faults))
    simulation.advance(2000)
    for name in ("L1", "L2", "L4"):
        simulation.trip(name)
    simulation.advance(800)
    counts, _ = soak.count_case(simulation.truth, closed_loop.settings_for(simulation.scenario))
    errors = {"early_trip": 1, "under_least_current": 1, "healthy_opened": 1, "wrong_trips": 3}
    assert counts == {"cases": 1, "trips": 3, "left_burning": 1, "late_trips": 0} | errors
    counts, _ = soak.count_case(
        simulation.truth, closed_loop.settings_for(simulation.scenario), (), {"L1", "L4"}
    )
    assert (counts["early_trip"], counts["healthy_opened"]) == (0, 1)


@pytest.mark.parametrize(("excuses", "late"), [([], 1), ([Excuse(0.4, 1, "silent")], 0)])
def test_the_soak_counts_a_late_trip_unless_its_own_trouble_excuses_it(excuses, late):
    simulation = Simulation(scenario(fault=[FAULT]))
    simulation.advance(6000)
    simulation.trip("L1")
    counts, _ = soak.count_case(simulation.truth, closed_loop.settings_for(simulation.scenario), excuses)
    assert counts["late_trips"] == late
