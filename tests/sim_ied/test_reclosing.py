"""Faults that clear on a dead line, and bays that reclose by themselves."""

import numpy as np
import pytest

from sim_ied.simulation import Simulation
from tests.sim_ied.plants import PHASE_V, RATE_HZ, phasor, scenario, times

FAULT = {"feeder": "L1", "at_s": 0.05, "resistance_ohm": 10}
PATHS = [
    {},
    {"resistance_ohm": None, "arc": "dry_grass"},
    {"restrike_percent": 70},
    {"bounce_s": (0.05, 0.02)},
    {"initial_ohm": 100, "growth_s": 1},
]


def play(case, commands, seconds):
    """`commands`: times, each with a method of the simulation to call for L1. Returns the truth and 3U0."""
    simulation, parts = Simulation(case), []
    for at_s, command in [*commands, (seconds, None)]:
        parts.append(simulation.advance(round(at_s * RATE_HZ) - simulation.count).analog)
        if command:
            command(simulation, "L1")
    return simulation.truth, np.vstack(parts)[:, simulation.analog_names.index("3U0")]


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(("needs_s", "passes"), [(0.2, True), (0.4, False)])
def test_a_fault_is_gone_only_if_its_line_was_dead_for_long_enough(path, needs_s, passes):
    case = scenario({"earthing": "resistor"}, fault=[FAULT | path | {"clears_when_dead_s": needs_s}])
    truth, u0 = play(case, [(0.2, Simulation.trip), (0.5, Simulation.close)], 0.9)
    assert truth.closed["L1"]
    assert truth.cleared == passes
    assert (abs(u0[-800:]).max() < 0.001 * PHASE_V) == passes
    assert times(truth, "fault_out") == pytest.approx([times(truth, "opened")[0] + needs_s] * passes)


def test_two_short_dead_times_are_not_one_long_one():
    commands = zip((0.1, 0.25, 0.35, 0.6), (Simulation.trip, Simulation.close) * 2, strict=True)
    truth, u0 = play(scenario(fault=[FAULT | {"clears_when_dead_s": 0.35}]), commands, 0.9)
    assert not truth.cleared
    assert abs(phasor(u0)) > 2.5 * PHASE_V


def test_a_bay_uses_its_shots_and_has_them_again_after_the_reclaim_time():
    case = scenario(l1={"breaker": {"recloses_after_s": [0.1, 0.2], "reclaim_s": 0.5}})
    truth, _ = play(case, [(at_s, Simulation.trip) for at_s in (0.1, 1.0, 1.3, 1.8)], 2.3)
    dead_s = np.subtract(times(truth, "close_command"), times(truth, "opened")[:3])
    assert dead_s == pytest.approx([0.1, 0.1, 0.2])
    assert not truth.closed["L1"]
    assert truth.closes == []


def test_a_bay_does_not_reclose_what_the_staff_opened():
    case = scenario(l1={"breaker": {"recloses_after_s": [0.1]}})
    truth, _ = play(case, [(0.1, lambda simulation, name: simulation.operate(name, close=False))], 0.5)
    assert (truth.closed["L1"], truth.trips) == (False, [])


def test_a_bus_fault_cannot_wait_for_a_dead_line():
    with pytest.raises(ValueError, match="clears_when_dead_s goes with feeder"):
        scenario(fault=[{"bus": "I", "at_s": 0, "resistance_ohm": 5, "clears_when_dead_s": 1}])
