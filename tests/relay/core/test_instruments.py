"""Instruments that mislead: each error is named, and protection carries on with what is sound."""

import numpy as np
import pytest

from relay.core.block import OPEN
from relay.core.events import Started, Trip
from relay.core.plugin import Finding, Verdict
from tests.relay.core.plant import (
    ONSET_S,
    Recorded,
    accuser,
    fault,
    gap,
    play,
    plug_in,
    section,
    station,
    two_sections,
)

READS_OPEN = {"kind": "false_position", "breaker": "L2"}
SPILLING = {"measured_by": "phases", "bay_cts": {"ratio_error_percent": (0.8, 0, -0.4)}, "load_kw": 1500}


def spy(monkeypatch, look):
    """Settings keys for a selector that abstains, and the list of `look(view)` that it fills."""
    seen = []

    def answer(view):
        seen.append(look(view))
        return Verdict((), "scripted")

    return plug_in(monkeypatch, answer), seen


@pytest.mark.parametrize("ohm", [30, 3000])
@pytest.mark.parametrize("from_s", [0, 0.5])
def test_a_closed_breaker_that_reads_open_is_protected_and_alarmed(ohm, from_s):
    recorded = Recorded(station(fault(ohm=ohm), trouble=[READS_OPEN | {"at_s": from_s}]))
    decided = recorded.decide()
    assert (set(decided.selected), decided.trips) == ({"L2"}, ["L2"])
    assert decided.of(Trip)[0].time_s < ONSET_S + 0.52
    assert ("breaker_position", "L2") in decided.alarms
    assert recorded.status_at_end.buses[0].feeders[1].closed is True


def test_it_is_usable_within_a_cycle_as_if_it_had_never_been_open(monkeypatch):
    keys, seen = spy(
        monkeypatch, lambda view: (view.usable[1] and view.closed_for[1] > view.end, view.complete)
    )
    Recorded(station(fault(), trouble=[READS_OPEN], seconds=0.4)).decide(**keys)
    assert all(usable for usable, _ in seen[1:])


def test_the_view_is_not_complete_while_a_feeder_that_has_just_read_open_still_carries_pulses(monkeypatch):
    keys, seen = spy(monkeypatch, lambda view: (bool(view.usable[1]), view.complete and view.end < 1190))
    restriking = fault(ohm=1, restrike_percent=80, pause_s=0.04)
    Recorded(station(restriking, trouble=[READS_OPEN | {"at_s": 0.5}])).decide(**keys)
    assert (False, False) in seen
    assert (False, True) not in seen


def test_a_late_auxiliary_contact_is_no_false_position_and_the_fault_is_switched_onto():
    bus = section(feeders={"L2": {"breaker": {"closed": False, "contact_lag_s": 0.04}}})
    decided = play(station(fault(at_s=0), bus=[bus], event=[{"kind": "close", "breaker": "L2", "at_s": 0.3}]))
    assert [trip.reason for trip in decided.of(Trip)] == ["switch_onto_fault"]
    assert "breaker_position" not in decided.codes


def test_a_breaker_whose_contact_opens_but_whose_poles_do_not_has_failed():
    recorded = Recorded(station(fault(), seconds=1.3))
    recorded.status["L2 CB"][recorded.times_s > 0.85] = OPEN
    assert {"breaker_failure", "breaker_position"} <= recorded.decide().codes


def test_a_ct_that_stands_accused_is_not_selected_nor_cleared_by_looking_faulty(monkeypatch):
    first = Recorded(station(fault("L3"), seconds=0.6))
    first.decide(**accuser(monkeypatch, 2, suspect_cts={1: "reversed"}))
    bus = section(feeders={"L2": {"ct": {"condition": "reversed"}}})
    second = Recorded(station(fault("L1"), bus=[bus], trouble=[gap(0.3, 0.002)]))
    decided = second.decide(first.relay.knowledge, 1, **accuser(monkeypatch, 1))
    assert (decided.selected, decided.trips, decided.ended_s("ct_reversed")) == ([], [], [])
    assert [alarm.subject for alarm in second.status_at_end.blocking] == ["L2"]
    second.relay.reset()
    assert second.relay.knowledge.feeders["L2"].ct_defect is None


def test_with_a_reversed_ct_known_a_fault_after_a_gap_trips_the_right_feeder():
    bus = section(feeders={"L2": {"ct": {"condition": "reversed"}}})
    faults = fault("L3", duration_s=0.2), fault("L1", at_s=2.003)
    decided = play(station(*faults, bus=[bus], trouble=[gap(2, 0.002)], seconds=2.8))
    assert (decided.selected, decided.trips) == (["L3", "L1"], ["L1"])
    assert ("ct_reversed", "L2") in decided.alarms
    assert decided.ended_s("ct_reversed") == []


def test_a_ct_that_is_shown_sound_in_a_fault_elsewhere_is_trusted_again(monkeypatch):
    recorded = Recorded(station(fault("L3"), seconds=0.8))
    recorded.decide(**accuser(monkeypatch, 2, suspect_cts={1: "reversed"}))
    decided = recorded.decide(recorded.relay.knowledge, 1000, **accuser(monkeypatch, 2, healthy=(0, 1, 3)))
    assert len(decided.ended_s("ct_reversed")) == 1


@pytest.mark.parametrize(
    ("channel", "gain", "text"),
    [
        ("3U0", -1, "3U0 is reversed."),
        ("3U0", 3**-0.5, "3U0 reads 0.58 times"),
        ("3U0", -3, "3U0 is reversed and reads 3.00 times"),
        ("3U0", 0, "3U0 is dead"),
        ("Ub", -1, "Ub is reversed."),
        ("Uc", 3**0.5, "Uc reads 1.73 times"),
    ],
)
@pytest.mark.parametrize("ohm", [30, 3000])
def test_a_wrong_voltage_channel_is_named_and_the_fault_is_tripped(channel, gain, text, ohm):
    recorded = Recorded(station(fault(ohm=ohm), seconds=0.9))
    recorded.analog[channel] *= gain
    decided = recorded.decide()
    assert (decided.selected, decided.trips, list(decided.alarms)) == (
        ["L2"],
        ["L2"],
        [("vt_wiring", channel)],
    )
    assert text in decided.alarms["vt_wiring", channel].text
    assert not recorded.status_at_end.blocking


def test_a_reversed_3u0_is_remembered_until_it_agrees_again():
    recorded = Recorded(station(fault(), seconds=0.5))
    recorded.analog["3U0"] *= -1
    recorded.decide()
    recorded.analog["3U0"] *= -1
    decided = recorded.decide(recorded.relay.knowledge, 1000)
    assert decided.alarms["vt_wiring", "3U0"].time_s < 0.02
    assert decided.ended_s("vt_wiring") == [pytest.approx(ONSET_S, abs=0.02)]


@pytest.mark.parametrize("side", ["primary", "secondary"])
def test_a_blown_fuse_is_not_taken_for_a_wiring_error(side):
    decided = Recorded(station(event=[{"kind": "vt_fuse", "bus": "I", "at_s": 0.3, "side": side}])).decide()
    assert (decided.verdict, decided.codes) == ("blocked", {"vt_failure"})


def test_swapped_phases_are_named():
    recorded = Recorded(
        station(fault(), trouble=[{"kind": "swapped", "channels": ["Ub", "Uc"]}], seconds=0.9)
    )
    decided = recorded.decide()
    assert (decided.trips, decided.codes) == (["L2"], {"phase_order"})
    assert "Ua, Uc, Ub" in decided.alarms["phase_order", ""].text


@pytest.mark.parametrize(
    ("true", "told"), [("isolated", "resonant"), ("resistor", "resonant"), ("resonant", "isolated")]
)
def test_the_neutral_is_taken_as_observed(monkeypatch, true, told):
    recorded = Recorded(station(fault(ohm=100), bus=[section(earthing=true, earthing_in_settings=told)]))
    assert told in recorded.decide().alarms["earthing_mismatch", ""].text
    given = []
    keys, _ = spy(monkeypatch, lambda view: None)
    selector = type(
        "Spy",
        (),
        {"stage": "continuous", "__init__": lambda _, n: given.append(n.earthing), "select": lambda *_: None},
    )
    monkeypatch.setattr("relay.core.registry.selector", lambda name: selector)
    recorded.decide(recorded.relay.knowledge, 1000, **keys)
    assert given == [true]


def test_a_coil_whose_bay_is_a_feeder_is_no_other_neutral():
    assert (
        "earthing_mismatch"
        not in Recorded(station(fault(ohm=100), bus=[section(coil_bay="L1")])).decide().codes
    )


def test_a_cross_country_fault_is_watched_and_the_feeder_that_is_left_is_tripped(monkeypatch):
    faults = fault(ohm=1), fault("L3", 1, 0.4, phase="C")
    scenario = station(*faults, event=[{"kind": "open", "breaker": "L3", "at_s": 0.75}], seconds=1.2)
    decided = play(scenario)
    assert (decided.selected, decided.trips[:1], decided.codes) == (["L2", "L3"], ["L2"], set())
    keys, seen = spy(monkeypatch, lambda view: view.end)
    Recorded(scenario).decide(**keys)
    assert set(np.diff(seen)) == {20}


def test_a_fuse_that_blows_in_a_heavy_earth_fault_is_no_cross_country_fault():
    fuse = {"kind": "vt_fuse", "bus": "I", "at_s": 0.45, "side": "secondary"}
    decided = Recorded(station(fault(ohm=10), bus=[section(earthing="resistor")], event=[fuse])).decide()
    assert "vt_failure" in decided.codes


def test_wild_samples_start_nothing_and_their_channel_is_named():
    recorded = Recorded(station())
    recorded.analog["3U0"][[400, 619, 838, 1000, 1001]] += 9000
    recorded.analog["L1 3I0"][[400, 719, 938]] += 40
    decided = recorded.decide()
    assert decided.of(Started) == []
    assert set(decided.alarms) == {("wild_samples", "3U0"), ("wild_samples", "L1 3I0")}


def test_a_motors_spill_is_removed_before_the_selectors_see_it(monkeypatch):
    def step_a(measured_by):
        motor = {"kind": "motor_start", "feeder": "L1", "at_s": 0.8, "starting_kva": 4000}
        bus = section(feeders={"L1": SPILLING | {"measured_by": measured_by}})
        keys, seen = spy(monkeypatch, lambda v: (v.currents[-40:, 0] - v.currents[-440:-400, 0]).std())
        Recorded(station(fault(ohm=30), bus=[bus], event=[motor], seconds=0.95)).decide(**keys)
        return seen[-1]

    assert step_a("phases") < step_a("summed") / 4


def test_a_broken_conductor_is_not_learned_as_spill():
    broken = {"kind": "broken_conductor", "feeder": "L1", "distance_km": 7.5, "at_s": 0.3}
    recorded = Recorded(station(bus=[section(feeders={"L1": SPILLING})], event=[broken], seconds=0.6))
    recorded.decide()
    assert recorded.relay.knowledge.feeders["L1"].spill == (0, 0)


def test_a_feeder_with_summed_cts_is_not_selected_while_it_carries_a_short_circuit(monkeypatch):
    short = {"kind": "phase_to_phase", "feeder": "L1", "at_s": 0.5, "resistance_ohm": 8, "duration_s": 0.6}
    answer = plug_in(monkeypatch, lambda v: Verdict((Finding(0, flowing=True),) * (v.end > 1100), "scripted"))
    decided = Recorded(station(fault(), bus=[section(feeders={"L1": SPILLING})], event=[short])).decide(
        **answer
    )
    assert (decided.selected, "short_circuit" in decided.codes) == ([], True)


def test_without_positions_a_feeder_that_we_opened_is_not_called_dead_in_the_next_fault():
    faults = fault(), fault("L3", at_s=1.6)
    decided = play(station(*faults, instruments={"breaker_status": False}, seconds=2.3))
    assert (decided.trips, decided.codes, len(decided.of(Started))) == (["L2", "L3"], set(), 2)


def test_without_positions_a_feeder_that_overcurrent_protection_opened_is_not_tripped_again():
    faults, opening = (
        (fault(ohm=1), fault("L3", 1, 0.4, phase="C")),
        {"kind": "open", "breaker": "L2", "at_s": 0.5},
    )
    decided = play(station(*faults, event=[opening], instruments={"breaker_status": False}, seconds=1.4))
    assert (decided.trips, decided.codes) == (["L3"], set())


def test_when_a_coupler_closes_the_section_whose_vt_is_suspect_lends_no_voltage():
    fuse, closing = (
        {"kind": "vt_fuse", "bus": "I", "at_s": 0.3},
        {"kind": "close", "breaker": "C", "at_s": 0.6},
    )
    scenario = two_sections(event=[fuse, closing], instruments={"voltages": "residual"}, seconds=1.4)
    scenario = scenario.changed(coupler=[{"name": "C", "buses": ["I", "II"], "breaker": {"closed": False}}])
    recorded = Recorded(scenario)
    assert (recorded.decide().codes, recorded.status_at_end.buses[0].u0_percent < 3) == ({"vt_suspect"}, True)


def test_a_feeder_whose_spill_was_learned_carries_nothing_once_it_is_open():
    motor = {"kind": "motor_start", "feeder": "L1", "at_s": 0.2, "starting_kva": 4000}
    events = [motor, {"kind": "open", "breaker": "L1", "at_s": 0.5}]
    recorded = Recorded(station(bus=[section(feeders={"L1": SPILLING})], event=events))
    assert recorded.decide().codes == set()
    assert recorded.relay.knowledge.feeders["L1"].spill != (0, 0)
    assert recorded.status_at_end.buses[0].feeders[0].current_a < 0.05
