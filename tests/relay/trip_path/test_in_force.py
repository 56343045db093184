"""What straps, setting groups, post-acceleration and the trip curve do to the flow. Times are in ms."""

import math
from dataclasses import replace

import pytest

from relay.core.block import OPEN
from relay.core.events import Assessed, Reclose, Selected
from relay.core.flow import rules
from relay.core.knowledge.facts import RememberedBreak, RememberedFault
from relay.core.plugin import Finding
from settings.in_force import InForce
from settings.operation import Operation
from settings.protection import CurvePoint, Protection
from tests.relay.trip_path.fake_measure import FAULT
from tests.relay.trip_path.fake_zone import BEGIN, L1, L2, START_S, FakeZone
from tests.relay.trip_path.flow_rig import FlowRig
from tests.relay.trip_path.station import settings
from tests.relay.trip_path.test_selection_trips import ON_L1, ON_L2, broken, burning
from tests.relay.trip_path.test_wheel_cut import RECLOSING, next_trial, on_trial

CURVE = [
    {"current_a": 2, "delay_s": 0.8},
    {"current_a": 32, "delay_s": 0.2},
    {"current_a": 64, "delay_s": 0.1},
]


def operated(rig, **operation):
    rig.operate(**operation)
    return rig


def drawing(current_a):
    return replace(FAULT, seen_a=1000, answered_a=1000, returned_a=current_a)


@pytest.mark.parametrize(
    ("mode", "strap", "in_force", "why"),
    [
        ("trip", "trip", "trip", None),
        ("trip", "alarm", "alarm", "its strap is at alarm"),
        ("alarm", "trip", "alarm", "it is set to alarm only"),
        ("alarm", "off", "off", "its strap is at off"),
    ],
)
def test_a_strap_never_allows_more_than_the_file(mode, strap, in_force, why):
    station = settings(l2={"mode": mode})
    now, feeder = InForce(station, Operation(straps={"L2": strap, "L1": "off"})), station.feeders[L2]
    assert (now.mode(feeder), now.why_not_tripped(feeder)) == (in_force, why)
    assert now.why_not_reclosed(feeder) == "it is not set to reclose"


def test_straps_that_are_in_and_names_that_are_unknown_leave_the_file_as_it_is():
    station = settings(protection={"wheel_cut": {"enabled": False}}, group=[{"name": "a", "trip_delay_s": 9}])
    operation = Operation(straps={"L9": "off"}, group="b")
    now = InForce(station, operation)
    operation.straps["L1"] = "off"
    assert now.protection.model_dump() == station.protection.model_dump()
    assert (now.trip_delay_s(station.bus[0]), now.mode(station.feeders[0])) == (0.5, "trip")


def test_a_group_replaces_what_it_names_even_by_nothing():
    values = {"trip_curve": (), "min_trip_current_a": 0, "switch_onto_fault_delay_s": 0.3}
    station = settings(protection={"trip_curve": CURVE}, group=[{"name": "a"}, {"name": "b"} | values])
    changed = InForce(station, Operation(group="b")).protection.model_dump()
    assert changed == station.protection.model_dump() | values


def test_a_strap_at_alarm_selects_and_alarms_and_the_fault_keeps_its_age():
    rig = operated(burning(), straps={"L2": "alarm"}).until(300)
    assert (rig.trips, rig.count(Selected), rig.raised("not_tripped")) == ([], 1, [250])
    assert "strap is at alarm" in rig.text("not_tripped")
    assert operated(rig).until(400).trips == [(330, "L2", "selected")]


def test_a_fault_on_a_feeder_that_is_off_is_not_named_and_no_other_feeder_is_tried():
    rig = operated(burning(protection=RECLOSING), straps={"L2": "off"}).until(1500)
    assert (rig.trips, rig.count(Selected), rig.shared.indications["L2"].selected_by) == ([], 0, None)
    assert (rig.alarms, rig.flow.unlocated.was_earth_fault) == (["not_located", "not_cleared"], True)
    assert operated(rig).until(1510).trips == [(1510, "L2", "selected")]
    assert (rig.count(Selected), rig.shared.indications["L2"].selected_by) == (1, "c")


def test_a_passing_fault_on_a_feeder_that_is_off_is_not_counted():
    rig = operated(burning(), straps={"L2": "off"})
    rig.baselines.earth_fault = False
    rig.until(100).selectors.continuous = []
    assert (rig.until(700).flow.queue.entries, rig.count(Assessed)) == ({}, 0)
    assert (rig.knowledge.feeders["L2"].self_clearing_count, rig.flow.unlocated.was_earth_fault) == (0, True)


def test_a_feeder_that_is_off_does_not_go_with_the_queue():
    rig = operated(burning(), straps={"L1": "off"})
    rig.selectors.continuous.append(ON_L1)
    assert rig.until(300).trips == [(250, "L2", "selected")]


def test_a_remembered_fault_on_a_feeder_that_is_off_is_not_named():
    rig = operated(FlowRig(), straps={"L2": "off"})
    rig.knowledge.located = (RememberedFault("I", "L2", "m", "A", START_S + 2, START_S + 2),)
    rig.start(None).until(400)
    assert (rig.trips, rig.count(Selected), rig.raised("not_tripped")) == ([], 0, [])


def test_straps_restrict_the_wheel_cut():
    assert next_trial(operated(FakeZone(), straps={"L1": "alarm"})) == L2
    assert "switched off" in next_trial(operated(FakeZone(), wheel_cut=False))
    zone = operated(FakeZone(), straps={"L2": "off"})
    assert "strap is off" in next_trial(zone)
    zone.positions[L2] = OPEN
    assert next_trial(zone) == L1


@pytest.mark.parametrize(
    ("operation", "closes"),
    [({}, 1), ({"reclosing": False}, 0), ({"group": "fire"}, 0), ({"straps": {"L2": "alarm"}}, 0)],
)
def test_a_trial_in_vain_is_not_closed_again_against_a_strap(operation, closes):
    zone, wheel = on_trial(protection=RECLOSING, group=[{"name": "fire", "reclose": False}])
    operated(zone, **operation).wait(300)
    wheel.conclude(True)
    assert (zone.trials.awaited, len(zone.said(Reclose))) == ([], closes)


@pytest.mark.parametrize(("delay_s", "ms"), [(0.1, 210), (0.3, 300), (0.9, 900)])
def test_a_group_changes_the_delay_of_a_standing_fault_and_not_its_age(delay_s, ms):
    rig = burning(group=[{"name": "g", "trip_delay_s": delay_s}]).until(200)
    assert operated(rig, group="g").until(1000).trips == [(ms, "L2", "selected")]


def test_a_groups_delay_times_the_rounds():
    rig = operated(FlowRig(group=[{"name": "g", "trip_delay_s": 0.6}]), group="g").start()
    assert (rig.until(1000).trips, rig.raised("not_located")) == ([(900, "L1", "wheel_cut")], [490])


def test_a_group_can_raise_the_least_current_and_have_broken_conductors_tripped():
    group = [{"name": "g", "min_trip_current_a": 2, "open_phase_trip_delay_s": 0.3}]
    assert operated(burning(group=group), group="g").until(400).trips == []
    assert operated(broken(group=group), group="g").until(400).trips == [(300, "L2", "open_phase")]


@pytest.mark.parametrize(
    ("closed_ms", "trip"),
    [(-3000, (100, "switch_onto_fault")), (-3001, (250, "selected")), (101, (250, "selected"))],
)
def test_the_window_after_a_closing_can_be_lengthened(closed_ms, trip):
    rig = burning(protection={"switch_onto_fault_window_s": 3})
    rig.shared.closed_at |= {"L2": BEGIN + closed_ms, "L1": BEGIN}
    assert rig.until(300).trips == [(trip[0], "L2", trip[1])]


@pytest.mark.parametrize(
    ("current_a", "delay_s"),
    [(0, math.inf), (1.99, math.inf), (2, 0.8), (8, 0.4), (32, 0.2), (64, 0.1), (900, 0.1)],
)
def test_the_curve_is_straight_on_logarithmic_axes(current_a, delay_s):
    assert rules.curve_delay_s([CurvePoint(**point) for point in CURVE], current_a) == pytest.approx(delay_s)


def test_the_curve_never_lengthens_the_delay():
    assert rules.due(0.5, 9, 0.5, Protection(trip_curve=CURVE), 2) == "selected"


@pytest.mark.parametrize(("current_a", "trip"), [(1.5, (1000, "selected")), (32, (200, "trip_curve"))])
def test_the_curve_follows_what_the_permit_measures_and_not_what_a_selector_claims(current_a, trip):
    rig = burning(Finding(L2, resistance_ohm=1, flowing=True), delay_s=1, protection={"trip_curve": CURVE})
    rig.measure.fresh = [drawing(900), drawing(current_a), drawing(900)]
    assert rig.until(1000).trips == [(trip[0], "L2", trip[1])]


def test_a_fault_that_grows_is_tripped_as_soon_as_it_is_too_old_for_its_current():
    rig = burning(delay_s=1, protection={"trip_curve": CURVE}).until(400)
    rig.measure.readings = [drawing(32)] * 3
    assert rig.until(500).trips == [(440, "L2", "trip_curve")]


def test_a_trip_by_the_curve_leaves_a_smaller_fault_its_own_time():
    rig = burning(delay_s=1, protection={"trip_curve": CURVE})
    rig.selectors.continuous.append(ON_L1)
    rig.measure.readings = [drawing(2), drawing(64), FAULT]
    assert rig.until(900).trips == [(100, "L2", "trip_curve"), (800, "L1", "trip_curve")]


def test_only_a_fault_that_the_curve_may_trip_is_measured_for_it():
    plain = burning().until(100)
    on_bus = burning(Finding(None, flowing=True), protection={"trip_curve": CURVE}).until(100)
    tripped = burning(protection={"trip_curve": CURVE})
    tripped.stuck = {"L2"}
    tripped.until(260).measure.calls.clear()
    assert not any("prepare" in rig.measure.calls for rig in (plain, on_bus, tripped.until(400)))


@pytest.mark.parametrize(
    ("onset", "inception", "state"),
    [(BEGIN, None, "dead_time"), (None, BEGIN, "dead_time"), (None, None, "lockout")],
)
def test_the_flow_tells_the_cycle_whether_the_onset_was_seen(onset, inception, state):
    rig = FlowRig(l2={"reclose": True, "breaker_closed": "CB"})
    rig.selectors.continuous = [replace(ON_L2, inception=inception)]
    assert rig.start(onset).until(260).cycles["L2"].state == state


@pytest.mark.parametrize("remembered", [False, True])
def test_a_conductor_that_broke_and_then_fell_is_not_reclosed(remembered):
    rig = FlowRig(l2={"reclose": True, "breaker_closed": "CB"})
    rig.baselines.earth_fault = False
    if remembered:
        rig.knowledge.broken = (RememberedBreak("L2", "A", None, None, START_S),)
    else:
        rig.selectors.open_phases = {L2: ("m", Finding(L2, "A"))}
    rig.start().until(100).selectors.open_phases = {}
    rig.until(700).selectors.continuous = [replace(ON_L2, inception=BEGIN + 700)]
    assert rig.until(1000).trips == [(950, "L2", "selected")]
    assert "conductor is broken" in rig.text("reclose_lockout")
