"""The relay's core against the shipped scenarios."""

from functools import cache

import pytest

from relay.cli.sim.options import relay_choices
from relay.core.block import Block
from relay.core.events import Alarm, Reclose, Selected, StateChanged, Trip
from relay.core.relay import Relay
from relay.lab.closed_loop import run, settings_for
from relay.lab.sweep_judge import judge
from settings.protection import Protection, WheelCut
from sim_ied.files import load_scenario, shipped_names
from tests.support import ROOT


def paper():
    return relay_choices(ROOT / "deploy/paper.toml")[0]


def play(name, protection=None, keep_samples=False):
    return _played(name, (protection or Protection()).model_dump_json(), keep_samples)


@cache
def _played(name, protection_json, keep_samples):
    scenario, protection = load_scenario(name), Protection.model_validate_json(protection_json)
    return run(scenario, settings_for(scenario, protection), keep_samples=keep_samples)


def of(kind, result):
    return [event for event in result.events if isinstance(event, kind)]


@pytest.mark.parametrize("name", shipped_names())
def test_shipped_examples_are_right(name):
    assert judge(play(name)).outcome == ("missed" if name == "wheel-cut" else "right")


@pytest.mark.parametrize("protection", [Protection, paper])
@pytest.mark.parametrize("number", range(1, 13))
def test_wangs_table_7_is_cleared(number, protection):
    result = play(f"wang-{number:02}", protection())
    assert result.truth.faulty == ["L2", "L3"]
    assert sorted(result.truth.opened) == ["L2", "L3"]
    assert judge(result).outcome == "right"


@pytest.mark.parametrize(
    ("name", "opened"),
    [
        ("two-faults", {"L4", "L1"}),
        ("two-sections", {"L3", "L5"}),
        ("arc", {"L1"}),
        ("restrike", {"L3"}),
        ("fallback", {"L3"}),
        ("high-resistance", set()),
        ("self-clearing", set()),
        ("bus-fault", set()),
        ("vt-fuse", set()),
    ],
)
def test_shipped_scenarios_with_default_settings(name, opened):
    result = play(name)
    assert set(result.truth.opened) == opened
    assert judge(result).outcome == "right", judge(result).why


def test_the_demo_opens_its_feeders_in_the_order_of_their_faults():
    expected = {"scenario": "two-faults", "faulty": ["L4", "L1"], "opened": ["L4", "L1"], "cleared": True}
    assert play("two-faults").truth.summary() == expected


def test_without_a_transient_the_steady_state_method_selects():
    result = play("fallback", paper())
    assert [(event.feeder, event.method) for event in of(Selected, result)] == [("L3", "active_power")]
    assert result.truth.cleared


@pytest.mark.parametrize("protection", [Protection, paper])
def test_a_fault_after_the_first_trip_takes_a_second_round(protection):
    result = play("second-round", protection())
    assert max(event.round for event in of(StateChanged, result)) == 2
    assert result.truth.opened == ["L4", "L2"]


def test_the_wheel_cut_stops_at_the_faulty_feeder_and_recloses_the_others():
    result = play("wheel-cut", paper().model_copy(update={"wheel_cut": WheelCut(reclose=True)}))
    assert [(trip.feeder, trip.reason) for trip in of(Trip, result)] == [
        ("L1", "wheel_cut"),
        ("L2", "wheel_cut"),
    ]
    assert [event.feeder for event in of(Reclose, result)] == ["L1"]
    assert [name for name, closed in result.truth.closed.items() if not closed] == ["L2"]
    assert judge(result).outcome == "wheel_cut"


def test_a_stuck_breaker_alarms_and_nothing_else_opens():
    data = load_scenario("arc").model_dump()
    data["bus"][0]["feeder"][0]["breaker"]["stuck"] = True
    result = run(load_scenario("arc").changed(bus=data["bus"], duration_s=5), stop_early=False)
    assert ("breaker_failure", "L1") in {(alarm.code, alarm.subject) for alarm in of(Alarm, result)}
    assert {trip.feeder for trip in of(Trip, result)} == {"L1"}


def test_the_kept_samples_replay_to_the_same_trips():
    result = play("two-faults", keep_samples=True)
    events = Relay(result.settings, 4000).process(Block(result.samples.analog, result.samples.status))
    trips = [(trip.time_s, trip.feeder) for trip in events if isinstance(trip, Trip)]
    assert trips == [(trip.time_s, trip.feeder) for trip in of(Trip, result)] != []


def test_settings_for_other_channels_are_refused():
    with pytest.raises(ValueError, match="L4 3I0"):
        run(load_scenario("wang-01"), settings_for(load_scenario("two-faults")))
