"""The judge, on made-up relay events, so that it is known to be able to say "wrong"."""

import pytest

from relay.core.events import Selected, Trip
from relay.lab.closed_loop import Run, settings_for
from relay.lab.sweep_judge import judge
from sim_ied.simulation import Simulation
from tests.sim_ied.plants import scenario

LASTING = {"feeder": "L1", "at_s": 0.1, "resistance_ohm": 100}
BRIEF = LASTING | {"duration_s": 0.05}
WEAK = LASTING | {"resistance_ohm": 10_000}
ON_BUS = LASTING | {"feeder": None, "bus": "I"}


def selected(feeder, time_s=0.12):
    return Selected(time_s, "I", feeder, "made_up", None, None, None)


def trip(feeder, reason="selected", time_s=0.3):
    return Trip(time_s, "I", feeder, reason)


@pytest.mark.parametrize(
    ("fault", "events", "outcome"),
    [
        (LASTING, [selected("L1"), trip("L1")], "right"),
        (LASTING, [selected("L1")], "missed"),
        (LASTING, [], "missed"),
        (LASTING, [selected("L1"), selected("L2"), trip("L1")], "wrong"),
        (LASTING, [selected("L1"), selected(None), trip("L1")], "wrong"),
        (LASTING, [selected("L1"), trip("L1"), trip("L2")], "wrong"),
        (LASTING, [selected("L1", 0.05), trip("L1")], "wrong"),
        (LASTING, [trip("L2", "wheel_cut"), trip("L1", "wheel_cut", 0.4)], "wheel_cut"),
        (LASTING, [selected("L1"), trip("L1"), trip("L2", "wheel_cut", 0.4)], "wrong"),
        (BRIEF, [selected("L1")], "right"),
        (BRIEF, [selected("L1"), trip("L1")], "wrong"),
        (BRIEF, [], "missed"),
        (WEAK, [selected("L1")], "right"),
        (WEAK, [], "missed"),
        (ON_BUS, [selected(None)], "right"),
        (ON_BUS, [selected("L1")], "wrong"),
        (None, [], "right"),
        (None, [selected(None)], "wrong"),
        (None, [trip("L1", "wheel_cut")], "wrong"),
    ],
)
def test_outcomes(fault, events, outcome):
    case = scenario(fault=[fault] if fault else [])
    simulation = Simulation(case)
    for event in events:
        if isinstance(event, Trip):
            simulation.trip(event.feeder, event.time_s)
    simulation.advance(2000)
    assert judge(Run(case, settings_for(case), events, simulation.truth, None)).outcome == outcome
