"""Each row of the permit alone refuses a trip."""

from dataclasses import replace

import pytest

from relay.core.events import Refused
from relay.core.permit.table import TripPermit
from tests.relay.trip_path.fake_measure import FAULT, NOTHING, Measure
from tests.relay.trip_path.fake_zone import L1, L2, FakeZone

FAINT = replace(FAULT, seen_a=0.5, answered_a=0.5, returned_a=0.5)
STEADY = replace(FAULT, steady_only=True)


def permit_for(reading, distrust=None, **protection):
    zone, measure = FakeZone(protection=protection), Measure()
    measure.readings = [reading] * 3
    return TripPermit(zone.wiring, zone.shared, measure, lambda feeder: distrust), zone


def failed(permit, reason="selected", **options):
    return [row.name for row in permit.check(L2, reason, **options) if not row.passed]


@pytest.mark.parametrize(
    ("changes", "rows"),
    [
        ({}, []),
        ({"seen_a": 0}, ["source", "current"]),
        ({"seen_a": 0.99}, ["current"]),
        ({"answered_a": 0.99}, ["voltage"]),
        ({"u0_stays": False}, ["voltage"]),
        ({"returned_a": 0.99}, ["return"]),
        ({"reversed": True}, ["instruments"]),
        ({"capacitance": "it leads"}, ["resistance"]),
    ],
)
def test_each_measurement_that_falls_short_refuses(changes, rows):
    assert failed(permit_for(replace(FAULT, **changes))[0]) == rows


def test_a_distrusted_instrument_refuses_and_is_named():
    permit, _ = permit_for(FAULT, "its CT is dead")
    assert permit.refusal(permit.check(L2, "selected")).text == "its CT is dead"
    assert "trusted" in permit_for(FAULT)[0].check(L2, "selected")[0].text


def test_a_current_that_falls_short_is_never_rounded_up_to_the_limit():
    permit, _ = permit_for(replace(FAULT, seen_a=0.9999))
    assert "at 0.99 A, less than 1 A" in permit.refusal(permit.check(L2, "selected")).text


def test_a_broken_conductor_may_show_as_a_capacitance():
    assert failed(permit_for(replace(FAULT, capacitance="it leads"))[0], "open_phase") == []


def test_a_broken_conductor_or_a_limit_of_zero_needs_only_some_current():
    assert failed(permit_for(FAINT)[0], "open_phase") == []
    assert "current" in failed(permit_for(NOTHING)[0], "open_phase")
    assert "current" in failed(permit_for(NOTHING, min_trip_current_a=0)[0])


@pytest.mark.parametrize(
    ("reading", "reason", "reclose", "granted"),
    [
        (FAULT, "wheel_cut", False, True),
        (STEADY, "selected", False, True),
        (STEADY, "wheel_cut", False, False),
        (STEADY, "wheel_cut", True, True),
        (NOTHING, "wheel_cut", False, False),
        (NOTHING, "wheel_cut", True, True),
        (NOTHING, "selected", True, False),
        (FAINT, "wheel_cut", True, False),
    ],
)
def test_only_a_trial_that_may_be_in_vain_opens_a_feeder_that_shows_no_fault(
    reading, reason, reclose, granted
):
    permit, _ = permit_for(reading, wheel_cut={"reclose": reclose})
    assert (failed(permit, reason) == []) == granted


@pytest.mark.parametrize(
    ("behind", "old", "fresh", "options", "granted"),
    [
        (2, FAULT, NOTHING, {"hurried": True}, False),
        (1, FAULT, NOTHING, {}, True),
        (1, NOTHING, FAULT, {}, True),
        (1, NOTHING, FAULT, {"hurried": True}, False),
        (0, NOTHING, FAULT, {}, False),
    ],
)
def test_measurements_of_a_step_ago_may_grant_but_refuse_only_in_a_hurry(
    behind, old, fresh, options, granted
):
    permit, _ = permit_for(old)
    permit.measure.steps_behind, permit.measure.fresh = behind, [fresh] * 3
    assert (failed(permit, **options) == []) == granted


def test_a_refusal_is_recorded_once_for_each_feeder_and_row():
    permit, zone = permit_for(FAULT)
    for feeder, reading in [(L2, FAULT), (L2, NOTHING), (L2, NOTHING), (L2, FAINT), (L1, FAINT)]:
        permit.measure.readings[feeder] = reading
        permit.report(feeder, "selected", permit.check(feeder, "selected"))
    refusals = [(event.feeder, event.row) for event in zone.said(Refused)]
    assert refusals == [("L2", "source"), ("L2", "current"), ("L1", "current")]
