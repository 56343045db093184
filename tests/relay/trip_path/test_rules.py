"""Each guard of the flow at its boundary. A cycle is 20 samples."""

from dataclasses import replace

import pytest

from relay.core.flow import rules
from relay.core.plugin import Finding
from settings.layout import Feeder
from settings.protection import Protection

CYCLE = 20


def fault(finding=None, **facts):
    """It has burnt from sample 1000 to 1040."""
    return replace(
        rules.QueuedFault("I", "m", 0, finding or Finding(1, flowing=True), 1000, 1000, 1040), **facts
    )


@pytest.mark.parametrize(
    ("pause", "burning_from", "bursts", "strikes"),
    [(15, 1000, 2, 2), (16, 1056, 3, 2), (60, 1100, 3, 2), (61, 1101, 3, 3)],
)
def test_a_short_pause_breaks_the_current_and_a_longer_one_makes_a_new_strike(
    pause, burning_from, bursts, strikes
):
    queued = fault(bursts=2, strikes=2)
    assert queued.note_burning(1040 + pause, CYCLE) == (strikes == 3)
    assert queued == fault(burning_from=burning_from, burning_at=1040 + pause, bursts=bursts, strikes=strikes)


def test_a_selector_may_count_more_strikes():
    queued = fault(Finding(1, strikes=4))
    assert (queued.note_burning(1050, CYCLE), queued.strikes) == (True, 4)


def test_a_gap_is_no_pause_but_the_current_must_be_confirmed_afresh():
    (queued := fault()).skip(500)
    assert queued == fault(burning_from=1540, burning_at=1540)


def test_a_broken_conductor_stands_while_it_is_reported():
    (queued := fault()).note_broken(1500)
    assert queued == fault(burning_at=1500)


def test_a_fault_that_is_found_again_is_no_longer_carried_over():
    (queued := fault(carried_over=True)).renew(2, Finding(1, "B"))
    assert queued == fault(Finding(1, "B"), rank=2)


def test_a_trip_that_is_taken_back_may_be_asked_for_at_once():
    queued = fault()
    queued.note_refusal("current")
    queued.note_alarm(1040)
    queued.note_trip()
    assert queued == fault(tripped=True, refused_at=1040, refused_by="current")
    queued.take_back_trip()
    assert queued == fault(refused_by="current")


@pytest.mark.parametrize(
    ("finding", "raised", "queued", "has_located", "admitted"),
    [
        (Finding(1, flowing=True), False, False, False, True),
        (Finding(1, flowing=False), True, False, False, False),
        (Finding(1, flowing=False), False, True, True, True),
        (Finding(1), True, False, True, True),
        (Finding(1), False, True, False, False),
        (Finding(None), True, False, False, True),
        (Finding(None), True, False, True, False),
    ],
)
def test_a_finding_needs_its_current_or_u0_as_a_witness(finding, raised, queued, has_located, admitted):
    assert rules.is_admitted(finding, raised, queued, has_located) == admitted


def test_a_fault_is_out_after_the_restrike_hold():
    assert [rules.is_out(fault(), now, 1000, Protection()) for now in (1540, 1541)] == [False, True]


@pytest.mark.parametrize(
    ("queued", "sustained", "burns"),
    [
        (fault(), False, True),
        (fault(burning_from=1001), True, False),
        (fault(burning_at=1030), True, False),
        (fault(Finding(1, flowing=True, masked=True)), True, False),
        (fault(Finding(1)), True, True),
        (fault(Finding(1)), False, False),
        (fault(burning_from=1040, strikes=2, bursts=2), True, False),
        (fault(burning_from=1040, strikes=3), True, True),
        (fault(burning_from=1040, bursts=3), True, True),
    ],
)
def test_a_fault_burns_after_two_unbroken_cycles_or_three_strikes(queued, sustained, burns):
    assert rules.burns(queued, 1040, CYCLE, sustained) == burns


@pytest.mark.parametrize(
    ("age_s", "after_closing_s", "enabled", "reason"),
    [
        (0.5, 9, True, "selected"),
        (0.499, 9, True, None),
        (0.1, 0.1, True, "switch_onto_fault"),
        (0.1, -0.1, True, "switch_onto_fault"),
        (0.1, -0.101, True, None),
        (0.099, 0, True, None),
        (0.1, 0, False, None),
    ],
)
def test_only_a_fault_that_was_switched_onto_is_due_before_its_delay(age_s, after_closing_s, enabled, reason):
    assert rules.due(age_s, after_closing_s, 0.5, Protection(switch_onto_fault=enabled), 0) == reason


@pytest.mark.parametrize(
    ("round_s", "asked_s", "busy", "due"),
    [
        (0.3, 0.1, False, True),
        (0.299, 0.1, False, False),
        (0.3, 0.099, False, False),
        (0.899, 0.1, True, False),
        (0.9, 0.1, True, True),
        (1.999, 0.1, False, True),
        (2, 4.999, False, False),
        (2, 5, False, True),
    ],
)
def test_when_the_steady_state_method_is_asked(round_s, asked_s, busy, due):
    assert rules.steady_is_due(round_s, asked_s, 1.0, busy) == due


def test_it_is_asked_often_for_twice_the_delay():
    assert [rules.steady_is_due(round_s, 0.1, 4, False) for round_s in (7.9, 8)] == [True, False]


def test_a_round_outlasts_the_delay_and_the_alarm_does_not_wait_for_a_long_one():
    assert [rules.round_is_over(round_s, 0.5) for round_s in (0.599, 0.6)] == [False, True]
    assert [rules.not_located_after_s(delay_s) for delay_s in (0.2, 60)] == [0.2, 0.5]


@pytest.mark.parametrize(
    ("facts", "enabled", "word"),
    [
        ({"breaker_failed": True}, True, "has not opened"),
        ({"located": True}, True, "located"),
        ({}, False, "switched off"),
        ({"all_measured": False}, True, "not measured"),
        ({"instrument_suspect": True}, True, "suspect"),
        ({"left_open": 1}, True, "left open"),
    ],
)
def test_each_obstacle_alone_stops_the_wheel_cut(facts, enabled, word):
    clear = rules.Situation(False, False, True, False, 0, False)
    assert rules.wheel_cut_obstacle(clear, Protection()) is None
    assert word in rules.wheel_cut_obstacle(
        replace(clear, **facts), Protection(wheel_cut={"enabled": enabled})
    )


def test_each_guard_alone_keeps_a_feeder_from_trial():
    usual = Feeder(name="L")
    assert rules.may_be_tried(usual, "trip", True, False, False)
    assert not rules.may_be_tried(usual, "trip", False, False, False)
    assert not rules.may_be_tried(usual, "trip", True, True, False)
    assert not rules.may_be_tried(usual, "trip", True, False, True)
    assert not rules.may_be_tried(usual, "alarm", True, False, False)
    assert not rules.may_be_tried(Feeder(name="L", wheel_cut_exempt=True), "trip", True, False, False)
