"""Faults whose onset was not seen, or that outlast a break: nothing healthy opens, and none is silent."""

import pytest

from relay.core.events import Released, Returned, Started, Trip
from relay.core.knowledge import StationKnowledge
from relay.core.plugin import Finding, Verdict
from tests.relay.core.plant import (
    ONSET_S,
    Recorded,
    abstainer,
    accuser,
    fault,
    gap,
    play,
    plug_in,
    section,
    station,
    two_sections,
)

RESISTOR = {"earthing": "resistor", "resistor_ohm": 10}
COUPLER_OPENS = {"kind": "open", "breaker": "C", "at_s": 0.6}
BUS_FAULTS = {
    "a gap before the onset": station(fault("I", 30), trouble=[gap(0.3, 0.002)], seconds=2),
    "a long gap after it was located": station(fault("I", 30), trouble=[gap(0.5, 1.2)], seconds=3.4),
    "a start in mid-fault": station(fault("I", 30, 0), seconds=2),
    "a restart": station(fault("I", 30), trouble=[{"kind": "restart", "at_s": 0.6}], seconds=2.4),
    "a coupler that opens": two_sections(fault("I", 30), event=[COUPLER_OPENS], seconds=2.4),
}


@pytest.mark.parametrize("what", BUS_FAULTS)
def test_a_lasting_bus_fault_opens_no_feeder_and_stays_alarmed_after(what):
    scenario = BUS_FAULTS[what]
    decided = play(scenario, max_rounds=1)
    assert decided.trips == []
    assert "not_cleared" in decided.codes  # so the wheel cut has had its turn
    assert max(decided.ended_s("bus_fault") + decided.ended_s("not_located")) > scenario.duration_s - 0.01


@pytest.mark.parametrize("what", ["a long gap after it was located", "a restart", "a coupler that opens"])
def test_a_located_bus_fault_is_remembered_even_where_trials_in_vain_are_accepted(monkeypatch, what):
    def answer(view):
        return Verdict((Finding(None),) * (view.trigger is not None and view.end < 1000), "scripted")

    decided = play(
        BUS_FAULTS[what], **plug_in(monkeypatch, answer), max_rounds=1, wheel_cut={"reclose": True}
    )
    assert decided.trips == []
    assert "already located" in decided.alarms["not_cleared", ""].text


def test_a_located_fault_that_went_out_in_the_gap_is_forgotten():
    recorded = Recorded(station(fault("I", 30, duration_s=0.4), trouble=[gap(0.5, 1.2)], seconds=2.3))
    recorded.decide()
    assert (recorded.status_at_end.alarms, recorded.relay.knowledge.located) == ((), ())


def test_a_located_feeder_is_tripped_after_a_long_gap_without_a_new_delay():
    decided = play(station(fault(), trouble=[gap(0.5, 1.2)], seconds=2.1))
    assert decided.trips == ["L2"]
    assert decided.of(Trip)[0].time_s < 1.9


def test_a_coupler_change_does_not_cut_a_trip_pulse():
    decided = play(two_sections(fault(), event=[COUPLER_OPENS | {"at_s": 0.77}], seconds=1.3))
    (trip,), (released,) = decided.of(Trip), decided.of(Released)
    assert trip.time_s < decided.of(Returned)[0].time_s < trip.time_s + 0.05
    assert released.time_s - trip.time_s >= 0.1 - 1e-9


@pytest.mark.parametrize("told", ["resistor", "resonant"])
@pytest.mark.parametrize("onset", [{"trouble": [gap(0.29, 0.05)]}, {"at_s": 0}], ids=["in a gap", "standing"])
def test_30_a_through_a_resistor_start_the_relay_although_u0_stays_low(onset, told):
    at_s, bus = onset.get("at_s", ONSET_S), section(**RESISTOR, earthing_in_settings=told)
    decided = play(
        station(fault(ohm=180, at_s=at_s), bus=[bus], trouble=onset.get("trouble", []), seconds=1.2)
    )
    assert decided.of(Started)[0].u0_percent < 6
    assert decided.trips == ["L2"]


@pytest.mark.parametrize(
    ("plant", "ohm", "voltages"), [({}, 2, "both"), ({}, 2, "residual"), (RESISTOR, 180, "both")]
)
def test_a_fault_that_no_selector_locates_alarms_within_its_delay(monkeypatch, plant, ohm, voltages):
    scenario = station(
        fault(ohm=ohm), bus=[section(**plant)], instruments={"voltages": voltages}, trip_delay_s=0.3
    )
    decided = Recorded(scenario).decide(**abstainer(monkeypatch))
    assert decided.verdict == "unlocated"
    assert ONSET_S + 0.25 < decided.alarms["not_located", ""].time_s <= ONSET_S + 0.3


def test_a_passing_one_is_unlocated_without_an_alarm(monkeypatch):
    decided = Recorded(station(fault(ohm=2, duration_s=0.1))).decide(**abstainer(monkeypatch))
    assert (decided.verdict, decided.alarms) == ("unlocated", {})


def test_switching_is_no_fault():
    decided = Recorded(station(event=[{"kind": "open", "breaker": "L1", "at_s": 0.3}])).decide()
    assert (decided.verdict, decided.alarms) == ("no_fault", {})


@pytest.mark.parametrize("seconds", [0.2, 0.6])
def test_a_dead_bus_is_blocked_and_shows_in_health(seconds):
    recorded = Recorded(station(seconds=seconds))
    for values in recorded.analog.values():
        values *= 0.01
    assert recorded.decide().verdict == "blocked"
    assert [alarm.code for alarm in recorded.status_at_end.blocking] == ["bus_dead"] * (seconds > 0.3)


def test_a_slowly_growing_fault_starts_the_relay_and_stays_out_of_the_slow_baseline(monkeypatch):
    views = []

    def answer(view):
        views.append((abs(view.u0_phasor), abs(view.slow_baseline.u0), view.trigger))
        return Verdict((), "scripted")

    scenario = station(fault(ohm=8000, initial_ohm=300_000), seconds=3.6)
    # At this level the first contact is too faint to start the relay.
    decided = Recorded(scenario).decide(**plug_in(monkeypatch, answer), u0_change_percent=0.6)
    assert len(decided.of(Started)) == 1
    assert decided.of(Returned)[0].reason == "the samples have ended"
    assert views[-1][0] > 4 * views[-1][1]
    assert {view[1:] for view in views} == {(views[0][1], None)}


def test_a_baseline_holds_across_a_gap_and_a_switched_feeder_leaves_it(monkeypatch):
    seen = []

    def answer(view):
        seen.append(view.baseline)
        return Verdict((), "scripted")

    opening = {"kind": "open", "breaker": "L4", "at_s": 0.7}
    recorded = Recorded(station(fault(), trouble=[gap(0.25, 0.2)], event=[opening]))
    recorded.decide(**plug_in(monkeypatch, answer))
    quiet = Recorded(station(seconds=0.3))
    quiet.decide()
    sound = quiet.relay.knowledge.sections["I"].baseline
    assert seen[0].u0 == seen[-1].u0 == pytest.approx(sound.residual_u0, abs=2)
    assert seen[0].currents.tolist() == pytest.approx(list(sound.currents.values()), abs=0.01)
    assert [value != value for value in seen[-1].currents] == [False, False, False, True]


def test_a_high_standing_u0_is_accepted_with_a_warning_and_a_fault_on_top_is_tripped():
    bus = section(overcompensation_percent=0, feeders={"L1": {"asymmetry_percent": (9, 0, 0)}})
    decided = play(station(fault(ohm=1000, at_s=0.6), bus=[bus], seconds=1.3))
    assert decided.of(Started)[0].inception_s == pytest.approx(0.6, abs=0.005)
    assert decided.trips == ["L2"]
    assert "u0_standing" in decided.codes


def test_after_a_restart_in_a_located_fault_at_low_u0_the_permit_still_has_its_baseline(monkeypatch):
    bus, restart = section(overcompensation_percent=40), {"kind": "restart", "at_s": 0.6}
    decided = play(
        station(fault(ohm=2500), bus=[bus], trouble=[restart], seconds=1.5),
        min_trip_current_a=0.5,
        **accuser(monkeypatch, 1),
    )
    assert decided.of(Started)[-1].u0_percent < 20
    assert decided.trips == ["L2"]


@pytest.mark.parametrize(("moved_to", "trips"), [("L2", ["L2"]), ("L3", [])])
def test_a_fault_remembered_from_before_a_restart_is_tripped_only_if_it_is_measured_again(
    monkeypatch, moved_to, trips
):
    before = Recorded(station(fault(), seconds=0.5))
    before.decide()
    known, after = before.relay.knowledge, Recorded(station(fault(moved_to, at_s=0)))
    decided = after.decide(known.copy(), start_s=10, **abstainer(monkeypatch))
    assert decided.selected == decided.trips == trips
    assert all(trip.time_s > 0.5 for trip in decided.of(Trip))
    assert after.decide(known, start_s=200, **abstainer(monkeypatch)).trips == []


@pytest.mark.parametrize(
    ("stored", "at_s", "assumed"),
    [(False, ONSET_S, "isolated"), (True, ONSET_S, "resonant"), (False, 0, "resonant")],
)
def test_that_the_coil_was_out_counts_neither_from_a_store_nor_without_an_onset(
    monkeypatch, stored, at_s, assumed
):
    given = []
    keys = abstainer(monkeypatch)
    spy = {
        "stage": "continuous",
        "__init__": lambda _, n: given.append(n.earthing),
        "select": lambda *_: None,
    }
    monkeypatch.setattr("relay.core.registry.selector", lambda name: type("Spy", (), spy))
    knowledge = StationKnowledge()
    knowledge.update_network("I", earthing="isolated")
    if stored:
        knowledge.recall()
    Recorded(station(fault(at_s=at_s), seconds=0.4)).decide(knowledge, **keys)
    assert given == [assumed]
