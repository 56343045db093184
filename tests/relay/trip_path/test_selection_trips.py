"""When the flow trips a selected feeder, and when it does not."""

from dataclasses import replace

import pytest

from relay.core.block import OPEN, UNKNOWN
from relay.core.events import Assessed, Refused, Selected, Trip
from relay.core.flow.selection import clear_fault_alarms
from relay.core.knowledge.facts import RememberedFault
from relay.core.plugin import Finding
from tests.relay.trip_path.fake_measure import FAULT, NOTHING
from tests.relay.trip_path.fake_zone import BEGIN, L1, L2, L3, START_S
from tests.relay.trip_path.flow_rig import FlowRig
from tests.relay.trip_path.station import feeder, section

ON_L1, ON_L2 = Finding(L1, flowing=True), Finding(L2, flowing=True)
BREAK_DELAY = {"open_phase_trip_delay_s": 0.2}


def burning(finding=ON_L2, **changes):
    rig = FlowRig(**changes)
    rig.selectors.continuous = [finding]
    return rig.start()


def broken(**changes):
    rig = FlowRig(**changes)
    rig.selectors.open_phases = {L2: ("m", Finding(L2, "A", flowing=True))}
    return rig.start()


def carried_over(onset=None, **changes):
    rig = FlowRig(**changes)
    rig.knowledge.located = (RememberedFault("I", "L2", "m", "A", START_S + 2, START_S + 2),)
    return rig.start(onset)


def test_a_fault_is_tripped_once_at_the_end_of_its_delay():
    rig = burning()
    rig.stuck = {"L2"}
    rig.until(250)
    assert (rig.count(Assessed), rig.knowledge.located[0].tripped) == (1, True)
    rig.until(300)
    assert rig.trips == [(250, "L2", "selected")]
    assert rig.states == [(0, "selecting", 1), (250, "clearing", 1)]


def test_the_trip_is_prepared_a_step_ahead_and_hurried():
    rig, hurried = burning().until(230), []
    assert (rig.flow.may_trip_within(0.01), rig.flow.may_trip_within(0.02)) == (False, True)
    rig.until(240)
    rig.events.hurry = hurried.extend
    rig.until(250)
    assert rig.measure.calls[-3:] == ["keep up", "prepare", "keep up"]
    assert [type(event) for event in hurried] == [Trip]


def test_a_trip_that_did_not_reach_its_breaker_is_given_again():
    for rig, ms in [(burning(), 250), (broken(protection=BREAK_DELAY), 200)]:
        rig.stuck = {"L2"}
        rig.until(ms).flow.trip_again(L2)
        assert [trip[0] for trip in rig.until(ms + 20).trips] == [ms, ms + 10]
        assert rig.states[1:] == [(ms, "clearing", 1)]


def test_the_disturbance_lasts_while_a_start_a_fault_a_waiting_selector_or_a_command_does():
    rig = FlowRig().start()
    assert rig.flow.explained is False
    assert (rig.until(0).goes_on, rig.flow.explained) == (True, False)
    rig.selectors.say()
    assert not rig.until(10, detected=False).goes_on
    rig.selectors.say(waiting=True)
    assert (rig.until(20, detected=False).goes_on, rig.flow.explained) == (True, True)
    assert broken().until(0, detected=False).goes_on
    rig = burning()
    assert rig.until(100, detected=False).goes_on
    rig.until(250, detected=False)
    rig.selectors.continuous = []
    assert [rig.until(ms, detected=False).goes_on for ms in (340, 350)] == [True, False]


def test_a_feeder_that_opens_leaves_the_queue_and_only_our_own_trip_teaches_anything():
    assert burning().until(260).flow.learner.cleared == [L2]
    rig = burning().until(100)
    rig.positions[L2], rig.selectors.continuous = OPEN, []
    rig.until(110)
    assert (rig.flow.queue.entries, rig.flow.learner.cleared) == ({}, [])
    assert rig.knowledge.feeders["L2"].self_clearing_count == 0


def test_another_protections_trip_is_seen_without_a_position():
    rig = burning(position=UNKNOWN)
    rig.meter.currents[L2] = 500
    rig.until(10)
    rig.meter.currents[L2], rig.selectors.continuous = 0, []
    assert rig.until(80).flow.queue.entries == {}


def test_a_fault_whose_current_has_stopped_is_not_tripped():
    rig = burning().until(240)
    assert rig.flow.learner.burning == [L2]
    rig.selectors.continuous = []
    assert (rig.until(300).trips, rig.flow.learner.burning) == ([], [])


def test_a_fault_whose_feeder_is_not_measured_is_neither_tripped_nor_forgotten():
    rig = burning().until(240)
    rig.meter.measured[L2] = False
    assert rig.until(260).trips == []
    rig.selectors.continuous = []
    assert L2 in rig.until(800).flow.queue.entries
    rig.meter.measured[L2] = True
    assert rig.until(810).flow.queue.entries == {}


def test_after_a_gap_the_current_is_confirmed_afresh():
    rig = burning().until(230)
    rig.lose_voltages_until(250)
    assert rig.until(300).trips == [(280, "L2", "selected")]
    rig = burning().until(100)
    rig.lose_voltages_until(700)
    assert rig.until(750).trips == [(730, "L2", "selected")]


def test_a_fault_that_was_switched_onto_is_tripped_early_and_alone():
    rig = burning()
    rig.shared.closed_at["L2"] = BEGIN - 100
    rig.selectors.continuous = [ON_L1, ON_L2]
    assert rig.until(110).trips == [(100, "L2", "switch_onto_fault")]


def two_faults(**changes):
    """L2's comes 100 ms after L1's."""
    rig = burning(ON_L1, **changes).until(90)
    rig.selectors.continuous = [ON_L1, ON_L2]
    return rig


def test_the_end_of_one_delay_trips_the_whole_queue_but_no_broken_conductor():
    rig = two_faults()
    rig.selectors.open_phases = {L3: ("m", Finding(L3, flowing=True))}
    assert rig.until(250).trips == [(250, "L1", "selected"), (250, "L2", "selected", "early")]


def test_a_refused_trip_takes_no_other_with_it():
    rig = two_faults()
    rig.measure.readings[L1] = NOTHING
    assert rig.until(350).trips == [(350, "L2", "selected")]


def test_a_fault_that_cannot_go_with_the_queue_is_not_alarmed_before_its_own_delay():
    refused, alarm_only = two_faults(), two_faults(l2={"mode": "alarm"})
    refused.measure.readings[L2] = NOTHING
    for rig in (refused, alarm_only):
        assert rig.until(250).trips == [(250, "L1", "selected")]
        assert (rig.count(Refused), rig.alarms) == (0, [])


def test_a_feeder_in_mode_alarm_is_not_tripped():
    rig = burning(l2={"mode": "alarm"}).until(300)
    assert (rig.trips, rig.raised("not_tripped")) == ([], [250])
    assert rig.text("not_tripped") == "L2 has an earth fault and is not tripped: it is set to alarm only."
    assert not rig.flow.may_trip_within(0)


def test_the_second_refusal_alarms_and_the_permit_is_then_asked_every_two_cycles():
    rig = burning()
    rig.measure.readings[L2] = NOTHING
    rig.until(260)
    assert (rig.trips, rig.count(Refused), rig.raised("not_tripped")) == ([], 1, [260])
    rig.measure.readings[L2] = FAULT
    assert (rig.until(300).trips, rig.alarms) == ([(300, "L2", "selected")], [])


@pytest.mark.parametrize(("struck_ms", "tripped_ms"), [(230, 300), (240, 270)])
def test_a_fault_that_has_struck_anew_does_not_wait_to_be_asked_again(struck_ms, tripped_ms):
    rig = burning(replace(ON_L2, strikes=3))
    rig.measure.readings[L2] = NOTHING
    rig.until(260)
    rig.measure.readings[L2] = FAULT
    rig.flow.queue.entries[L2].burning_from = BEGIN + struck_ms
    rig.until(270).flow.queue.entries[L2].burning_from = BEGIN
    assert rig.until(300).trips == [(tripped_ms, "L2", "selected")]


def test_a_suspect_ct_is_not_tripped_on():
    rig = burning()
    rig.selectors.say()
    rig.flow.cts.now[L2] = "reversed"
    assert (rig.until(260).trips, rig.flow.cts.shown) == ([], rig.selectors.verdicts)
    assert "suspected to be reversed" in rig.text("not_tripped")


@pytest.mark.parametrize(("defect", "queued"), [("reversed", []), ("dead", [L2])])
def test_a_ct_that_was_found_reversed_earlier_selects_nothing(defect, queued):
    rig = burning()
    rig.flow.cts.earlier[L2] = defect
    assert list(rig.until(0).flow.queue.entries) == queued


@pytest.mark.parametrize("before_a_gap", [False, True])
def test_with_suspect_vts_nothing_is_tripped_and_no_ct_is_blamed(before_a_gap):
    rig = FlowRig()
    rig.selectors.say(suspect_vt=not before_a_gap)
    if before_a_gap:
        rig.events.raise_alarm("I", "vt_suspect", "", "")
    rig.start().until(0)
    assert (rig.flow.explained, rig.flow.cts.shown, rig.alarms) == (True, [], ["vt_suspect"])
    rig.selectors.continuous = [ON_L2]
    assert rig.until(260).trips == []
    assert "VTs are suspect" in rig.text("not_tripped")


def test_a_broken_conductor_is_tripped_only_after_a_delay_of_its_own():
    assert broken().until(300).trips == []
    rig = broken(protection=BREAK_DELAY).until(200)
    assert (rig.trips, rig.count(Assessed)) == ([(200, "L2", "open_phase")], 0)
    assert "a broken conductor" in broken(protection=BREAK_DELAY, l2={"mode": "alarm"}).until(200).text(
        "not_tripped"
    )


def test_a_fault_on_no_feeder_trips_nothing():
    rig = burning(Finding(None)).until(300)
    assert (rig.trips, rig.alarms, rig.flow.may_trip_within(1)) == ([], ["bus_fault"], False)


def test_a_finding_whose_current_has_stopped_is_not_queued_and_hides_no_other():
    rig = FlowRig().start()
    rig.selectors.continuous = [Finding(L1, flowing=False), ON_L2]
    assert list(rig.until(0).flow.queue.entries) == [L2]


def test_it_is_not_called_a_bus_fault_if_a_feeder_is_missing_from_the_settings():
    rig = burning(Finding(None), section_changes={"all_feeders_measured": False}).until(0)
    assert (rig.flow.queue.entries, rig.flow.unlocated.was_earth_fault) == ({}, True)
    rig.selectors.continuous = [ON_L2]
    assert list(rig.until(10).flow.queue.entries) == [L2]


@pytest.mark.parametrize("first", ["queued", "tripped", "tried"])
def test_a_breakers_own_transient_is_not_a_bus_fault(first):
    rig = (
        FlowRig().start().until(560)
        if first == "tried"
        else burning().until(250 if first == "tripped" else 0)
    )
    rig.selectors.continuous, rig.selectors.transient = [], [Finding(None)]
    assert rig.until(rig.events.end - BEGIN + 10).raised("bus_fault") == []


@pytest.mark.parametrize(
    ("peak", "now", "detected", "admitted"),
    [
        (100, 12, True, True),
        (100, 11.9, True, False),
        (10, 5, True, True),
        (10, 4.9, True, False),
        (1, 0.5, True, True),
        (0.4, 0.4, True, True),
        (100, 100, False, False),
    ],
)
def test_u0_is_a_witness_above_the_return_level_or_half_its_peak(peak, now, detected, admitted):
    rig = FlowRig().start()
    rig.meter.u0_percent = peak
    rig.until(0)
    rig.meter.u0_percent, rig.selectors.transient = now, [Finding(L2)]
    assert (L2 in rig.until(10, detected).flow.queue.entries) == admitted


@pytest.mark.parametrize(
    ("first", "finding", "began"), [([], ON_L2, 20), ([ON_L1], ON_L2, 100), ([ON_L1], Finding(L2), 20)]
)
def test_a_delay_runs_from_the_rise_of_u0_but_a_further_current_from_when_it_was_seen(first, finding, began):
    rig = FlowRig().start().until(10, detected=False)
    rig.selectors.continuous = first
    rig.until(90).selectors.continuous = [finding]
    assert rig.until(100).flow.queue.entries[L2].began == BEGIN + began


def test_a_fault_from_before_a_gap_is_taken_up_unless_a_new_onset_was_seen():
    rig = carried_over().until(250)
    assert (rig.trips, rig.count(Selected)) == ([(250, "L2", "selected")], 1)
    assert carried_over(BEGIN).flow.queue.entries == {}


def test_a_carried_fault_that_the_strongest_selector_and_the_permit_deny_is_dropped():
    rig = carried_over()
    rig.measure.readings = [NOTHING] * 3
    rig.selectors.say(healthy=(L2,))
    assert rig.until(760).flow.queue.entries == {}


def test_a_sudden_change_is_passed_to_the_selectors_and_the_permit():
    rig = FlowRig().start().until(10)
    assert rig.measure.noted[1] == BEGIN
    rig.sudden_change = BEGIN + 15
    assert (rig.until(20).selectors.triggers, rig.measure.noted[1]) == ([BEGIN + 15], BEGIN + 15)


def test_the_selectors_and_the_permit_share_one_measurement_until_the_wiring_is_corrected():
    rig = FlowRig().start().until(20)
    assert rig.selectors.view.measure == rig.measure.noted[0].measure == "since 0"
    rig.begin_again()
    assert rig.until(30).selectors.view.measure == "since 30"


def test_the_permit_takes_the_neutral_as_it_is_set_and_not_as_it_was_observed():
    rig = FlowRig()
    rig.wiring.assume_earthing("resonant")
    assert rig.start().permits_earthing == "isolated"


def test_closing_assesses_and_hands_on_what_still_stands():
    rig = burning()
    rig.selectors.open_phases = {L3: ("m", Finding(L3))}
    rig.until(100).flow.close(False)
    assert (rig.said(), rig.flow.state, rig.flow.learner.committed) == (
        ["Assessed", "StateChanged"],
        "idle",
        [False],
    )
    assert [known.seen_s for known in rig.knowledge.located + rig.knowledge.broken] == [START_S + 2.1] * 2
    clear_fault_alarms(rig.parts)
    assert rig.alarms == []


def test_a_disturbance_that_has_found_nothing_leaves_what_is_remembered():
    rig = broken().until(0)
    rig.knowledge.located = (RememberedFault("I", "L1", "m", "A", 0, 0),)
    rig.start().flow.publish()
    assert (len(rig.knowledge.located), len(rig.knowledge.broken)) == (1, 1)


def test_the_trip_of_a_broken_conductor_is_foreseen():
    flow = broken(protection=BREAK_DELAY).until(180).flow
    assert (flow.may_trip_within(0.01), flow.may_trip_within(0.03)) == (False, True)


def test_a_remembered_fault_that_may_not_be_tripped_holds_back_no_alarm():
    assert carried_over(l2={"mode": "alarm"}).until(300).raised("not_located") == [250]


def test_a_fault_is_reported_on_its_own_section():
    rig = burning(sections=2, bus=[section("I", [feeder(1)]), section("II", [feeder(2), feeder(3)])]).until(
        10
    )
    assert [event.bus for event in rig.log if isinstance(event, Selected)] == ["II"]


@pytest.mark.parametrize("strap", ["alarm", "off"])
@pytest.mark.parametrize(("reading", "stays"), [(NOTHING, False), (FAULT, True)])
def test_a_remembered_fault_that_may_not_be_tripped_is_dropped_too_once_it_has_gone(strap, reading, stays):
    rig = FlowRig(protection={"wheel_cut": {"enabled": False}})
    rig.operate(straps={"L2": strap})
    rig.knowledge.located = (RememberedFault("I", "L2", "m", "A", START_S + 2, START_S + 2),)
    rig.measure.readings[L2] = reading
    rig.selectors.say(healthy=(L2,))
    rig.start(None).until(760)
    assert (L2 in rig.flow.queue.entries, rig.trips) == (stays, [])
    assert rig.raised("not_tripped") == [250] * (strap == "alarm")


def test_a_fault_that_was_found_and_may_not_be_tripped_is_not_put_to_the_permit():
    rig = burning(l2={"mode": "alarm"})
    rig.measure.readings[L2] = NOTHING
    assert rig.until(300).flow.queue.entries[L2].refused_by is None
    rig = FlowRig()
    rig.operate(straps={"L2": "off"})
    rig.selectors.continuous = [ON_L2]
    assert not rig.start().until(100).flow.may_trip_within(1)
