"""What the flow does about an earth fault that stands: rounds, alarms and the wheel cut."""

import pytest

from relay.core.block import CLOSED
from relay.core.events import Reclose
from relay.core.knowledge.facts import RememberedFault
from relay.core.plugin import Finding
from tests.relay.trip_path.fake_measure import FAULT, NOTHING
from tests.relay.trip_path.fake_zone import L1, L2, START_S
from tests.relay.trip_path.flow_rig import FlowRig

RECLOSING = {"wheel_cut": {"reclose": True}}


def test_the_rounds_are_spent_before_one_feeder_is_tried():
    rig = FlowRig(protection={"max_rounds": 2}).start()
    assert [rig.until(ms).flow.may_trip_within(0) for ms in (350, 550, 900)] == [False, False, True]
    assert rig.until(1300).states == [
        (0, "selecting", 1),
        (350, "clearing", 1),
        (550, "selecting", 2),
        (900, "clearing", 2),
        (1100, "wheel_cut", 2),
        (1300, "holding", 2),
    ]
    assert (rig.trips, rig.raised("not_cleared")) == ([(1100, "L1", "wheel_cut")], [1300])


def test_each_feeder_is_closed_again_and_given_time_before_the_next_is_tried():
    rig = FlowRig(protection=RECLOSING).start().until(950)
    assert (rig.trips, rig.count(Reclose)) == ([(550, "L1", "wheel_cut"), (950, "L2", "wheel_cut")], 1)


@pytest.mark.parametrize("lacks", ["earth_fault", "u0_sustained"])
def test_a_u0_that_is_no_standing_earth_fault_turns_no_wheel(lacks):
    rig = FlowRig().start()
    setattr(rig.baselines if lacks == "earth_fault" else rig.meter, lacks, False)
    assert (rig.until(400).flow.state, rig.alarms) == ("selecting", [])


def test_a_round_runs_only_from_the_rise_of_u0():
    rig = FlowRig().start().until(390, detected=False).until(750)
    assert rig.states[1:] == [(750, "clearing", 1)]


@pytest.mark.parametrize("obstacle", ["a queued fault", "a broken conductor", "a CT", "the VTs"])
def test_no_feeder_is_tried_while_something_else_explains_u0(obstacle):
    rig = FlowRig().start()
    rig.selectors.continuous = [Finding(None)] * (obstacle == "a queued fault")
    rig.selectors.open_phases = {L2: ("m", Finding(L2))} if obstacle == "a broken conductor" else {}
    rig.flow.cts.now = {L2: "dead"} if obstacle == "a CT" else {}
    rig.selectors.say(suspect_vt=obstacle == "the VTs")
    assert (rig.until(550).trips, rig.flow.state) == ([], "holding")
    assert ("suspect" if obstacle in ("a CT", "the VTs") else "located") in rig.text("not_cleared")
    assert rig.raised("not_located") == ([240] if obstacle == "a CT" else [])
    assert rig.flow.unlocated.was_earth_fault == (obstacle in ("a queued fault", "a CT"))


def test_the_flow_waits_for_a_breaker_and_asks_nothing_more_once_it_has_failed():
    rig = FlowRig()
    rig.selectors.continuous, rig.stuck = [Finding(L2, flowing=True)], {"L2"}
    assert rig.start().until(500).states[1:] == [(250, "clearing", 1), (500, "holding", 1)]
    rig = FlowRig().start()
    rig.stuck = {"L1"}
    assert rig.until(1000).flow.state == "holding"
    assert max(rig.selectors.steady_asked) == 350


def test_holding_looks_again_at_each_redetect_delay_and_then_has_one_more_round():
    rig = FlowRig(protection={"max_rounds": 2}).start()
    rig.measure.readings = [NOTHING] * 3
    rig.until(1300).measure.readings = [FAULT] * 3
    assert rig.until(1500).states[-2:] == [(1100, "holding", 2), (1500, "selecting", 2)]
    assert rig.alarms == ["not_located"]


def test_a_trial_from_before_a_gap_is_watched_to_its_end_before_the_next():
    rig = FlowRig(protection={"wheel_cut": {"reclose": True, "max_left_open": 2}}).start().until(700)
    rig.lose_voltages_until(800)
    assert (len(rig.until(990).trips), rig.count(Reclose)) == (1, 0)
    assert rig.until(1000).count(Reclose) == 1


def test_a_selected_trip_has_the_feeder_on_trial_closed_again():
    rig = FlowRig(protection=RECLOSING).start().until(560)
    rig.selectors.continuous = [Finding(L2, flowing=True, inception=1)]
    rig.until(610).selectors.continuous = []
    rig.baselines.earth_fault = False
    assert (rig.until(710).trips[-1], rig.positions[L1]) == ((610, "L2", "selected"), CLOSED)


def test_the_steady_state_method_is_asked_while_selecting_or_holding():
    rig = FlowRig(protection={"wheel_cut": {"enabled": False}}).start()
    assert rig.until(700).selectors.steady_asked == [150, 250, 350, 700]
    assert rig.until(900, detected=False).selectors.steady_asked == [150, 250, 350, 700]


def test_it_is_not_asked_about_a_fault_that_has_been_found():
    rig = FlowRig()
    rig.selectors.continuous = [Finding(None)]
    assert rig.start().until(200).selectors.steady_asked == []


@pytest.mark.parametrize(("share", "kept"), [(0.49, False), (0.5, True)])
def test_a_start_with_next_to_no_u0_is_no_witness_for_a_remembered_fault(share, kept):
    rig = FlowRig(l2={"mode": "alarm"})
    rig.knowledge.located = (RememberedFault("I", "L2", "m", "A", START_S + 2, START_S + 2),)
    rig.meter.u0 = share * rig.wiring.network.least_change_v
    assert (L2 in rig.start(None).until(700).flow.queue.entries) == kept


def test_a_fault_that_was_found_here_needs_no_u0_beyond_its_own_start():
    rig = FlowRig()
    rig.meter.u0, rig.selectors.transient = 0, [Finding(L2)]
    assert L2 in rig.start().until(100).flow.queue.entries


def test_a_disturbance_is_undecided_once_u0_has_been_driven_for_half_a_second():
    rig = FlowRig(delay_s=5).start()
    assert (rig.until(490).flow.undecided, rig.until(500).flow.undecided) == (False, True)
    rig.meter.u0_sustained = False
    assert not rig.flow.undecided


@pytest.mark.parametrize("found", ["queued", "tripped", "open phase", "VT"])
def test_a_disturbance_in_which_anything_was_found_is_not_undecided(found):
    rig = FlowRig(delay_s=0.1 if found == "tripped" else 5, protection={"redetect_delay_s": 5})
    if found == "open phase":
        rig.selectors.open_phases = {L2: ("m", Finding(L2, "A", flowing=True))}
    elif found == "VT":
        rig.selectors.say(suspect_vt=True)
    else:
        rig.selectors.continuous = [Finding(L2, flowing=True)]
    rig.start().until(150 if found == "tripped" else 700)
    rig.selectors.continuous = []
    assert not rig.until(700).flow.undecided


def test_a_remembered_fault_holds_back_not_located_only_until_the_permit_refuses_it():
    rig = FlowRig()
    rig.knowledge.located = (RememberedFault("I", "L2", "m", "A", START_S + 2.05, START_S + 2),)
    rig.measure.readings = [NOTHING] * 3
    assert rig.start(None).until(0).flow.unlocated.was_earth_fault
    assert (rig.until(300).raised("not_located"), rig.selectors.steady_asked) == ([300], [150, 250])


@pytest.mark.parametrize(("reading", "alarmed"), [(NOTHING, True), (FAULT, False)])
def test_a_selected_feeder_that_the_permit_finds_passive_does_not_locate_the_fault(reading, alarmed):
    rig = FlowRig()
    rig.selectors.continuous, rig.stuck = [Finding(L2, flowing=True)], {"L2"}
    rig.measure.readings = [reading] * 3
    assert bool(rig.start().until(600).raised("not_located")) == alarmed


@pytest.mark.parametrize("mode", ["trip", "alarm"])
def test_u0_that_outlasts_a_located_fault_is_alarmed_as_soon_as_that_has_left_the_queue(mode):
    rig = FlowRig(l2={"mode": mode}, protection={"wheel_cut": {"enabled": False}})
    rig.selectors.continuous = [Finding(L2, flowing=True)]
    last_burning = 300 if mode == "alarm" else 100
    rig.start().until(last_burning).selectors.continuous = []
    assert rig.until(1100).raised("not_located") == [last_burning + 510]


def test_a_brief_u0_is_no_earth_fault():
    assert not FlowRig().start().until(0).flow.unlocated.was_earth_fault
