"""Which feeder is opened on trial, and that none is forgotten."""

import math
from types import SimpleNamespace

import pytest

from relay.core.block import CLOSED, OPEN, UNKNOWN
from relay.core.events import Reclose
from relay.core.flow.wheel_cut import WheelCut
from relay.core.plugin import Verdict
from tests.relay.trip_path.fake_zone import L1, L2, L3, STEP, FakeZone

RECLOSING = {"wheel_cut": {"reclose": True}}


class Permit:
    def __init__(self, refused=()):
        self.refused, self.reports = refused, []

    def check(self, feeder, reason):
        return (feeder,)

    def refusal(self, rows):
        return rows[0] in self.refused

    def report(self, feeder, reason, rows):
        self.reports.append((feeder, reason, rows))


def next_trial(zone, verdicts=(), steady=None, permit=None, complete=True):
    arbiter = SimpleNamespace(verdicts=verdicts, steady=steady)
    return WheelCut(zone.parts).next_trial(zone.view(complete), arbiter, permit or Permit(), False, False)


def on_trial(obeys=True, **changes):
    """L2 was told to open 100 samples ago."""
    zone = FakeZone(**changes)
    wheel = WheelCut(zone.parts)
    zone.wait(1000)
    wheel.note_trip()
    wheel.open(L2, {}, Permit())
    zone.positions[L2] = OPEN if obeys else CLOSED
    zone.after(100)
    zone.said()
    return zone, wheel


def test_a_feeder_that_reads_open_is_not_tried_although_it_carries_current():
    zone = FakeZone()
    zone.meter.breakers.carrying.add(L1)
    assert next_trial(zone) == L2


@pytest.mark.parametrize(("steps", "closed_again"), [(4, False), (5, True)])
def test_a_trial_is_in_vain_only_if_the_fault_has_stood_for_half_the_redetect_delay(steps, closed_again):
    zone, wheel = on_trial(protection=RECLOSING)
    for stands in [False] * 50 + [True] * steps:
        zone.wait(STEP)
        closing = wheel.conclude(stands)
    assert closing == closed_again


def test_there_is_no_trial_unless_every_feeder_is_measured():
    assert next_trial(FakeZone()) == L1
    assert "not measured" in next_trial(FakeZone(), complete=False)
    assert "not measured" in next_trial(FakeZone(section_changes={"all_feeders_measured": False}))


@pytest.mark.parametrize(
    ("position", "reclose", "open_by_current", "goes_on"),
    [
        (CLOSED, False, False, True),
        (OPEN, True, False, False),
        (UNKNOWN, False, False, False),
        (UNKNOWN, True, False, True),
        (UNKNOWN, True, True, False),
    ],
)
def test_the_wheel_turns_on_only_if_the_last_feeder_is_closed_again(
    position, reclose, open_by_current, goes_on
):
    zone = FakeZone(protection={"wheel_cut": {"reclose": reclose}})
    zone.knowledge.opened_in_vain, zone.positions[L1] = ("L1",), position
    zone.positions[L3] = OPEN
    zone.breakers.opened = {L1: 0} if open_by_current else {}
    assert next_trial(zone) == (L2 if goes_on else "no more feeders may be left open in vain")


@pytest.mark.parametrize(("protection", "first"), [({}, L3), (RECLOSING, L2)])
def test_a_feeder_that_is_vouched_for_is_tried_only_if_that_is_unproven_and_may_be_in_vain(protection, first):
    verdict = Verdict((), "", healthy=(L1, L2), unproven=(L2,))
    assert next_trial(FakeZone(protection=protection), [verdict]) == first


@pytest.mark.parametrize(
    ("figures", "first"),
    [({}, L1), ({"margin_deg": [-9, -2, -5]}, L2), ({"margin_deg": [math.nan, -9, -2]}, L3)],
)
def test_the_feeder_closest_to_the_steady_state_criterion_goes_first(figures, first):
    assert next_trial(FakeZone(), steady=Verdict((), "", figures)) == first


def test_a_trial_needs_the_permit_and_a_refusal_of_all_is_reported():
    assert next_trial(FakeZone(), permit=Permit([L1])) == L2
    assert "permit refuses" in next_trial(FakeZone(), permit=(permit := Permit([L1, L2, L3])))
    assert permit.reports == [(L1, "wheel_cut", (L1,))]
    assert "no feeder is left" in next_trial(FakeZone(OPEN))


def test_a_trial_is_remembered_and_its_trip_is_hurried():
    zone, hurried = FakeZone(), []
    zone.events.hurry = hurried.extend
    WheelCut(zone.parts).open(L2, {}, Permit())
    assert [(trip.feeder, trip.reason, trip.permit) for trip in hurried] == [("L2", "wheel_cut", (L2,))]
    assert zone.trials.awaited == [L2]


@pytest.mark.parametrize(
    ("protection", "obeys", "reclosed"),
    [(RECLOSING, True, True), ({}, True, False), (RECLOSING, False, False)],
)
def test_a_trial_is_in_vain_if_the_fault_still_stands_after_the_redetect_delay(protection, obeys, reclosed):
    zone, wheel = on_trial(obeys, protection=protection)
    zone.after(199)
    assert not wheel.conclude(True)
    zone.after(1)
    assert not wheel.conclude(False)
    assert zone.trials.awaited == [L2]
    assert wheel.conclude(True) == reclosed
    assert (zone.trials.awaited, len(zone.said(Reclose))) == ([], reclosed)


def test_after_a_gap_or_in_a_new_disturbance_u0_is_watched_afresh():
    zone, wheel = on_trial(protection=RECLOSING)
    zone.after(1000)
    wheel.note_gap()
    successor = WheelCut(zone.parts)
    zone.after(299)
    assert not wheel.conclude(True)
    assert not successor.conclude(True)
    zone.after(1)
    assert successor.conclude(True)


def test_a_selected_trip_ends_the_trial_as_soon_as_no_command_is_out():
    zone, wheel = on_trial(protection=RECLOSING)
    zone.breakers.trip(L1, "selected", {}, ())
    wheel.note_trip()
    assert not wheel.conclude(False)
    zone.positions[L1] = OPEN
    zone.after(100)
    assert wheel.conclude(False)


def test_a_feeder_that_stays_open_is_alarmed_until_it_is_seen_closed():
    zone, _ = on_trial()
    zone.after(5440)
    assert zone.trials.awaited == [L2]
    zone.after(11)
    zone.after(STEP)
    assert (zone.trials.awaited, zone.alarms, zone.said(Reclose)) == ([], ["left_open L2"], [])
    zone.positions[L2] = CLOSED
    zone.after(STEP)
    assert (zone.knowledge.trials, zone.alarms) == ((), [])


@pytest.mark.parametrize(("reads_closed_ms", "alarms"), [(5000, ["left_open L2"]), (5001, [])])
def test_without_current_a_closed_position_ends_a_trial_only_if_it_lasts(reads_closed_ms, alarms):
    zone, _ = on_trial()
    zone.meter.measured[L2] = False
    for _ in range(2):
        zone.positions[L2] = CLOSED
        zone.after(150)
        assert (zone.trials.awaited, zone.alarms) == ([], [])
        zone.after(reads_closed_ms)
        zone.positions[L2] = OPEN
        zone.after(STEP)
        assert zone.alarms == alarms


def test_a_trial_is_given_up_only_after_its_full_time():
    zone, _ = on_trial(protection={"redetect_delay_s": 0.25})
    zone.after(5400)
    assert zone.trials.awaited == [L2]


def test_a_breaker_that_may_yet_open_keeps_its_trial():
    zone, _ = on_trial(obeys=False)
    zone.after(9000)
    assert zone.trials.awaited == [L2]


def test_a_trial_outlives_its_command_for_as_long_as_a_breaker_may_take():
    zone, _ = on_trial(obeys=False)
    zone.breakers.drop_all()
    zone.after(149)
    assert zone.trials.awaited == [L2]
    zone.after(1)
    assert zone.knowledge.trials == ()


def test_one_trial_does_not_hold_up_the_alarm_of_another():
    zone, _ = on_trial(obeys=False)
    zone.trials.begin(L1)
    zone.trials.give_up(L1)
    zone.positions[L1] = OPEN
    zone.after(250)
    assert "left_open L1" in zone.alarms


def test_only_a_trial_that_is_alarmed_can_be_acknowledged():
    zone, _ = on_trial()
    zone.trials.acknowledge(L2)
    zone.trials.give_up(L2)
    zone.after(150)
    assert zone.alarms == ["left_open L2"]
    zone.trials.acknowledge(L2)
    assert (zone.knowledge.trials, zone.alarms) == ((), [])


def test_another_networks_trial_is_left_alone():
    zone = FakeZone()
    zone.knowledge.begin_trial("elsewhere", 0)
    zone.after(STEP)
    assert (zone.trials.awaited, len(zone.knowledge.trials)) == ([], 1)


def test_a_trial_that_reads_closed_does_not_hold_up_the_alarm_of_another():
    zone = FakeZone()
    for feeder in (L1, L2):
        zone.trials.begin(feeder)
        zone.trials.give_up(feeder)
    zone.positions[L2] = OPEN
    zone.after(250)
    assert zone.alarms == ["left_open L2"]


def test_an_earlier_trial_does_not_vouch_for_a_later_closed_position():
    zone = FakeZone()
    for measured, kept in ((True, 0), (False, 1)):
        zone.meter.measured[L2] = measured
        zone.trials.begin(L2)
        zone.after(6000)
        assert len(zone.knowledge.trials) == kept
