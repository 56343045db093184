"""The judge of closes, on made-up relay events, so that it is known to be able to see each failure."""

import pytest

from relay.core.events import Alarm, Reclose, Selected, Trip
from relay.lab.as_operated import as_operated
from relay.lab.closed_loop import Run, run, settings_for
from relay.lab.sweep import Job, run_case
from relay.lab.sweep_judge import judge
from relay.lab.sweep_reclosing import with_reclosing
from settings.operation import Operation
from settings.protection import Protection
from sim_ied.cases.editing import updated
from sim_ied.files import load_scenario
from sim_ied.simulation import Simulation
from tests.sim_ied.plants import scenario

LASTING = {"feeder": "L1", "at_s": 0.1, "resistance_ohm": 100}
PASSING = LASTING | {"clears_when_dead_s": 0.1}
GROUPS = [{"name": "fire", "reclose": False}, {"name": "storm", "trip_delay_s": 0.9}]
CURVE = [{"current_a": 2, "delay_s": 0.4}, {"current_a": 10, "delay_s": 0.2}]
LOCKOUT = Alarm(3, "I", "reclose_lockout", "L1", True, "")


def trip(time_s, name="L1", reason="selected"):
    return Trip(time_s, "I", name, reason)


def close(time_s, name="L1"):
    return Reclose(time_s, "I", name, 1)


def why(events, fault=PASSING, operation=(), protection=(), **keys):
    case = scenario(**{"fault": [fault], "dead_times_s": [0.3], "rate_hz": 1000} | keys)
    simulation = Simulation(case)
    for event in events:
        simulation.advance(case.sample_at(event.time_s) - simulation.count)
        if isinstance(event, Trip | Reclose):
            (simulation.trip if isinstance(event, Trip) else simulation.close)(event.feeder, event.time_s)
    simulation.advance(300)
    file = updated(settings_for(case, Protection(**dict(protection))), group=GROUPS)
    events = [Selected(0.12, "I", "L1", "made_up", None, None, None), *events]
    return judge(
        Run(case, as_operated(file, Operation(**dict(operation))), events, simulation.truth, None)
    ).why


def staff(kind, at_s):
    return {"kind": kind, "breaker": "L1", "at_s": at_s}


SHOT = [trip(0.6), close(1.0)]
TRIALS = {"wheel_cut": {"reclose": True}}


@pytest.mark.parametrize(
    ("events", "keys"),
    [
        (SHOT, {}),
        ([*SHOT, trip(1.2), LOCKOUT], {"fault": LASTING}),
        ([*SHOT, trip(1.2), close(1.8), trip(2), LOCKOUT], {"fault": LASTING, "dead_times_s": [0.3, 0.5]}),
        ([], {"operation": {"straps": {"L1": "alarm"}}}),
        ([trip(0.6)], {"operation": {"reclosing": False}}),
        ([trip(0.3), close(0.7)], {"protection": {"trip_curve": CURVE}}),
    ],
)
def test_what_is_right(events, keys):
    assert why(events, **keys) == ""


@pytest.mark.parametrize(
    ("events", "keys", "expected"),
    [
        (SHOT, {"dead_times_s": []}, "settings, straps or group forbade"),
        (SHOT, {"operation": {"reclosing": False}}, "settings, straps or group forbade"),
        (SHOT, {"operation": {"group": "fire"}}, "settings, straps or group forbade"),
        (SHOT, {"dead_times_s": [0.4]}, "dead for only 0.35 s"),
        ([trip(0.6), close(7)], {}, "dead for as long as"),
        ([*SHOT, close(1.01)], {}, "told so before"),
        ([*SHOT, trip(1.2), close(1.6)], {"fault": LASTING}, "no shot was left"),
        ([close(1.0)], {"event": [staff("open", 0.4)]}, "someone else had opened it"),
        (SHOT, {"event": [staff("open", 0.4)]}, "someone else had opened it"),
        (SHOT, {"event": [staff("open", 0), staff("close", 0.1)]}, "someone else's close"),
        (SHOT, {"l1": {"breaker": {"stuck": True}}}, "its breaker was not open"),
        ([trip(0.6), close(1.5)], {"l1": {"breaker": {"opening_s": 0.5}}}, "its breaker had failed"),
        (SHOT, {"trouble": [{"kind": "restart", "at_s": 0.7, "duration_s": 0.1}]}, "begun anew"),
        (
            SHOT,
            {"event": [{"kind": "broken_conductor", "feeder": "L1", "distance_km": 1.5, "at_s": 0.1}]},
            "its conductor is broken",
        ),
        ([trip(0.6, "L2", "wheel_cut"), close(1, "L2")], {}, "the wheel cut may not close it"),
        ([trip(0.6, reason="wheel_cut"), close(1)], {"protection": TRIALS}, "had cleared the fault"),
        ([trip(0.6)], {}, "left open without a lockout"),
        ([trip(0.6), LOCKOUT], {}, "L1 not reclosed"),
        ([LOCKOUT], {}, "false alarm reclose_lockout"),
        (SHOT, {"fault": LASTING}, "selected but not opened"),
        ([*SHOT, trip(1.4), LOCKOUT], {"fault": LASTING}, "tripped L1 238 ms late"),
        (SHOT, {"operation": {"straps": {"L1": "off"}}}, "against its mode or its strap"),
        (SHOT, {"operation": {"group": "storm"}}, "400 ms early"),
        (SHOT, {"protection": {"trip_curve": CURVE}}, "300 ms late"),
        ([trip(0.25)], {"protection": {"trip_curve": CURVE}}, "50 ms early"),
    ],
)
def test_what_is_wrong(events, keys, expected):
    assert expected in why(events, **keys)


def test_the_demo_in_closed_loop():
    result = run(load_scenario("reclose"))
    assert (judge(result).outcome, result.truth.summary()["left_open"]) == ("right", ["L1"])


def test_a_fault_that_the_selectors_lose_after_a_bays_own_reclosure_is_at_least_alarmed():
    done = run_case(Job(6100092).case().scenario, Protection(), permit=True, reclosing=True)
    assert "u0_standing" in {event.code for event in done.events if isinstance(event, Alarm) and event.active}


def test_the_draw_of_reclosing_leaves_the_seeds_faults_and_troubles_as_they_are():
    cases = [Job(seed).case().scenario for seed in range(10)]
    drawn = [with_reclosing(case, Protection())[0] for case in cases]
    assert any(fault.clears_when_dead_s for case in drawn for fault in case.fault)
    for case, other in zip(cases, drawn, strict=True):
        assert tuple(updated(fault, clears_when_dead_s=None) for fault in other.fault) == case.fault
        assert (other.event, other.trouble) == (case.event, case.trouble)
