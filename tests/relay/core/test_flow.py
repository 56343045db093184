import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relay.core import events as ev
from relay.core.flow.rules import TRANSITIONS, diagram
from relay.core.plugin import Verdict
from tests.relay.core.bench import FEEDERS, Bench, names, scripted
from tests.support import ROOT

ABSTAIN = Verdict((), "scripted")
CLOSEST_L3_THEN_L1 = Verdict((), "scripted", {"margin_deg": np.array([-2.0, -5.0, -1.0])})


def transient(verdict):
    return {"first": scripted("transient", lambda view: verdict)}


def undecided():
    return {"steady": scripted("steady", lambda view: CLOSEST_L3_THEN_L1)}


def test_a_selected_feeder_trips_one_delay_after_the_inception(monkeypatch):
    bench = Bench(monkeypatch, transient(names(1))).fault("L2").run(1.5)
    assert bench.trips == [("L2", "selected")]
    assert bench.of(ev.Trip)[0].time_s == pytest.approx(0.7, abs=0.011)
    assert bench.of(ev.Assessed)[-1].nature == "permanent"
    assert bench.relay.idle
    assert not bench.alarms


def test_momentary_faults_trip_nothing_and_add_up_to_a_warning(monkeypatch):
    bench = Bench(monkeypatch, transient(names(1)))
    for _ in range(3):
        assert not bench.alarms
        bench.fault("L2").run(0.2).fault().run(1)
    assert not bench.trips
    assert bench.of(ev.Assessed)[0].nature == "transient"
    assert bench.alarms == {("insulation_warning", "L2")}
    assert [alarm.active for alarm in bench.relay.reset()] == [False]
    assert bench.relay.status().buses[0].feeders[1].self_clearing_faults == 0


def test_a_fault_that_keeps_returning_is_tripped_as_intermittent(monkeypatch):
    bench = Bench(monkeypatch, transient(names(1)))
    for _ in range(6):
        bench.fault("L2").run(0.04).fault().run(0.12)
    assert bench.trips == [("L2", "selected")]
    assert bench.of(ev.Assessed)[0].nature == "intermittent"


def test_the_second_round_finds_by_steady_state_what_the_first_left(monkeypatch):
    selectors = transient(names(0)) | {"steady": scripted("steady", lambda view: names(2))}
    bench = Bench(monkeypatch, selectors).fault("L1", "L3").run(3)
    assert bench.trips == [("L1", "selected"), ("L3", "selected")]
    assert [selected.method for selected in bench.of(ev.Selected)] == ["first", "steady"]
    assert max(change.round for change in bench.of(ev.StateChanged)) == 2


def test_the_wheel_cut_goes_by_margin_after_all_rounds_and_stops_when_the_fault_is_gone(monkeypatch):
    bench = Bench(monkeypatch, undecided(), wheel_cut={"max_left_open": 2}).fault("L1").run(5)
    assert bench.trips == [("L3", "wheel_cut"), ("L1", "wheel_cut")]
    assert [c.round for c in bench.of(ev.StateChanged) if c.state == "selecting"] == [1, 2, 3]
    assert bench.relay.idle


def test_the_wheel_cut_recloses_what_it_opened_in_vain(monkeypatch):
    bench = Bench(monkeypatch, undecided(), wheel_cut={"reclose": True}).fault("L2").run(6)
    assert [reclose.feeder for reclose in bench.of(ev.Reclose)] == ["L3", "L1"]
    assert bench.closed == {"L1": True, "L2": False, "L3": True}


@pytest.mark.parametrize("spared", [{"wheel_cut_exempt": True}, {"mode": "alarm"}])
def test_the_wheel_cut_skips_exempt_and_open_feeders(monkeypatch, spared):
    bench = Bench(monkeypatch, undecided(), {"L3": spared})
    bench.closed["L1"] = False
    assert bench.fault("bus").run(6).trips == [("L2", "wheel_cut")]
    assert bench.alarms == {("not_located", ""), ("not_cleared", ""), ("left_open", "L2")}


def test_the_wheel_cut_can_be_switched_off(monkeypatch):
    bench = Bench(monkeypatch, undecided(), wheel_cut={"enabled": False}).fault("L1").run(5)
    assert not bench.trips
    assert "switched off" in bench.of(ev.Alarm)[-1].text


@pytest.mark.parametrize("positions", [True, False])
def test_a_failed_breaker_alarms_and_sets_off_no_wheel_cut(monkeypatch, positions):
    bench = Bench(monkeypatch, transient(names(1)) | undecided(), positions=positions)
    bench.stuck = {"L2"}
    assert bench.fault("L2").run(6).trips == [("L2", "selected")]
    assert ("breaker_failure", "L2") in bench.alarms
    assert len(bench.of(ev.Released)) == 1


def test_without_a_position_the_vanished_current_shows_the_breaker_open(monkeypatch):
    bench = Bench(monkeypatch, transient(names(1)), positions=False).fault("L2").run(2)
    assert bench.trips == [("L2", "selected")]
    assert not bench.alarms


def test_a_bus_fault_alarms_and_trips_nothing(monkeypatch):
    bench = Bench(monkeypatch, transient(names(None)) | undecided()).fault("bus").run(5)
    assert [selected.feeder for selected in bench.of(ev.Selected)] == [None]
    assert ("bus_fault", "") in bench.alarms
    assert not bench.trips


def test_a_lost_current_is_neither_a_bus_fault_nor_answered_by_a_wheel_cut(monkeypatch):
    bench = Bench(monkeypatch, transient(names(None)) | undecided(), wheel_cut={"reclose": True})
    bench.lost = {"L2"}
    bench.fault("L2").run(5)
    assert not bench.trips
    assert not bench.of(ev.Selected)
    assert ("current_lost", "L2") in bench.alarms
    bench.lost = set()
    assert bench.run(4).closed["L2"] is False


def test_lost_voltage_holds_the_trip_back_until_it_is_sound_again(monkeypatch):
    bench = Bench(monkeypatch, transient(names(1))).fault("L2").run(0.3)
    bench.lost = {"U"}
    assert not bench.run(0.4).trips
    assert bench.alarms == {("voltage_lost", "")}
    bench.lost = set()
    assert bench.run(0.5).trips == [("L2", "selected")]


def test_an_alarm_only_feeder_is_not_tripped_and_says_why(monkeypatch):
    bench = (
        Bench(monkeypatch, transient(names(1)) | undecided(), {"L2": {"mode": "alarm"}}).fault("L2").run(5)
    )
    assert not bench.trips
    assert "alarm only" in bench.of(ev.Alarm)[0].text


@pytest.mark.parametrize(
    ("enabled", "reason", "delay_s"), [(True, "switch_onto_fault", 0.1), (False, "selected", 0.5)]
)
def test_closing_onto_a_fault_trips_early(monkeypatch, enabled, reason, delay_s):
    bench = Bench(monkeypatch, transient(names(1)), switch_onto_fault=enabled)
    bench.closed["L2"] = False
    bench.fault("L2").run(0.3)
    bench.closed["L2"] = True
    assert bench.run(1).trips == [("L2", reason)]
    assert bench.of(ev.Trip)[0].time_s == pytest.approx(0.5 + delay_s, abs=0.011)


def test_a_trigger_beyond_the_budget_is_analysed_later(monkeypatch):
    calls = []

    def note(view):
        calls.append((view.end / 2000, (view.end - len(view.u0) + view.trigger) / 2000))
        return ABSTAIN

    bench = Bench(monkeypatch, {"first": scripted("transient", note)}, max_analyses=2).fault("bus")
    for bench.level in (0.3, 0.6, 1.0):
        bench.run(0.08)
    bench.run(0.4)
    began, triggers = np.transpose(calls)
    assert triggers == pytest.approx([0.2, 0.28, 0.36], abs=0.002)
    assert began[2] - began[0] == pytest.approx(0.4, abs=0.001)


@pytest.mark.parametrize(
    ("strong", "selected", "overruled_by"),
    [
        (names(0), "L1", "strong"),
        (ABSTAIN, "L2", None),
        (Verdict((), "scripted", healthy=(1,)), None, "strong"),
    ],
)
def test_a_quick_weak_answer_waits_for_the_strong_one(monkeypatch, strong, selected, overruled_by):
    selectors = {
        "strong": scripted("transient", lambda view: strong if len(view.u0) - view.trigger > 200 else None),
        "weak": scripted("transient", lambda view: names(1)),
    }
    bench = Bench(monkeypatch, selectors).fault("bus").run(0.3)
    assert [event.feeder for event in bench.of(ev.Selected)] == ([selected] if selected else [])
    assert [(a.method, a.overruled_by) for a in bench.of(ev.Analysed)] == [
        ("strong", None),
        ("weak", overruled_by),
    ]


def test_an_advisory_answer_is_recorded_and_not_followed(monkeypatch):
    selectors = transient(ABSTAIN) | {"adviser": scripted("transient", lambda view: names(1))}
    bench = Bench(monkeypatch, selectors)
    bench.settings = bench.settings.model_copy(
        update={
            "protection": bench.settings.protection.model_copy(
                update={"selectors": ("first",), "advisory": ("adviser",)}
            )
        }
    )
    bench.relay = type(bench.relay)(bench.settings, 2000)
    bench.run(0.2).fault("L2").run(1)
    assert [(a.feeders, a.advisory) for a in bench.of(ev.Analysed) if a.method == "adviser"] == [
        (("L2",), True)
    ]
    assert not bench.trips


PLACES = st.sets(st.sampled_from([*FEEDERS, "bus"]), max_size=2)
ANSWERS = st.sampled_from([ABSTAIN, names(None), names(0), names(1), names(2)])
HAPPENINGS = st.tuples(
    PLACES, st.sampled_from([set(), set(), {"U"}, {"L1"}]), st.sampled_from([0.03, 0.4, 3.5])
)


@given(st.lists(HAPPENINGS, min_size=1, max_size=3), ANSWERS, ANSWERS, st.booleans(), st.booleans())
def test_invariants(happenings, first, steady, stuck, reclose):
    selectors = transient(first) | {"steady": scripted("steady", lambda view: steady)}
    with pytest.MonkeyPatch.context() as monkeypatch:
        bench = Bench(monkeypatch, selectors, {"L3": {"mode": "alarm"}}, wheel_cut={"reclose": reclose})
        bench.stuck = {"L2"} if stuck else set()
        for bench.faulty, bench.lost, seconds in happenings:
            bench.run(seconds)
        events = bench.events + bench.relay.finish()
    state, rounds, selected, commanded, alarms = "idle", 0, set(), set(), set()
    for event in events:
        if isinstance(event, ev.StateChanged):
            assert event.state in {new for (old, _), new in TRANSITIONS.items() if old == state}
            state, rounds = event.state, event.round
        elif isinstance(event, ev.Selected):
            selected.add(event.feeder)
        elif isinstance(event, ev.Alarm):
            (alarms.add if event.active else alarms.remove)((event.code, event.subject))
        elif isinstance(event, ev.Released):
            commanded.remove(event.feeder)
        elif isinstance(event, ev.Trip | ev.Reclose):
            assert state != "idle"
            assert event.feeder not in {"L3", *commanded}
            assert not alarms & {("voltage_lost", ""), ("current_lost", event.feeder)}
            commanded.add(event.feeder)
        if isinstance(event, ev.Trip) and event.reason == "wheel_cut":
            assert (state, rounds, commanded) == ("wheel_cut", 3, {event.feeder})
            assert not {code for code, _ in alarms} & {"breaker_failure", "bus_fault", "current_lost"}
        elif isinstance(event, ev.Trip):
            assert event.feeder in selected
    assert (state, commanded) == ("idle", set())
    assert sum(isinstance(e, ev.Started) for e in events) == sum(isinstance(e, ev.Returned) for e in events)


def test_the_manual_shows_the_present_transition_table():
    assert diagram() in (ROOT / "docs/protection.md").read_text(encoding="utf-8")


def test_a_selector_that_raises_alarms_and_leaves_the_others_working(monkeypatch):
    selectors = {"broken": scripted("continuous", lambda view: 1 / 0)} | transient(names(1))
    bench = Bench(monkeypatch, selectors).fault("L2").run(1)
    assert bench.trips == [("L2", "selected")]
    assert bench.alarms == {("selector_failed", "broken")}


@pytest.mark.parametrize("answer", [names(7), Verdict((), "", {"short_a": np.zeros(1)}), "L2"])
def test_a_selector_whose_answer_is_malformed_fails_alone(monkeypatch, answer):
    selectors = {"broken": scripted("continuous", lambda view: answer)} | transient(names(1))
    bench = Bench(monkeypatch, selectors).fault("L2").run(1)
    assert (bench.trips, bench.alarms) == ([("L2", "selected")], {("selector_failed", "broken")})


def test_a_feeder_on_trial_is_closed_again_when_another_is_selected_and_tripped(monkeypatch):
    def answer(view):
        return Verdict((), "") if view.usable.all() else names(1, flowing=bool(view.usable[1]))

    selectors = {"late": scripted("continuous", answer)} | undecided()
    bench = Bench(
        monkeypatch, selectors, bus={"trip_delay_s": 0.1}, wheel_cut={"reclose": True}, max_rounds=1
    )
    bench.fault("L2").run(2)
    assert [reason for _, reason in bench.trips] == ["wheel_cut", "selected"]
    assert bench.closed == {"L1": True, "L2": False, "L3": True}


def test_a_feeder_whose_trial_ended_the_fault_is_alarmed_until_it_closes(monkeypatch):
    bench = Bench(monkeypatch, undecided(), max_rounds=1, wheel_cut={"reclose": True}).fault("L3").run(2)
    bench.relay.reset()
    assert (bench.trips, bench.closed["L3"]) == ([("L3", "wheel_cut")], False)
    assert [(alarm.code, alarm.subject) for alarm in bench.relay.status().alarms] == [("left_open", "L3")]
    bench.fault().closed["L3"] = True
    assert bench.run(0.1).relay.status().alarms == ()
