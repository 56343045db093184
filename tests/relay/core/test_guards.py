"""The flow's own guards, each alone: the permit is off and the selectors are scripted."""

import pytest

from relay.core import events as ev
from relay.core.plugin import Finding, Verdict
from tests.relay.core.bench import Bench, names, scripted

ABSTAIN = Verdict((), "scripted")


def continuous(answer):
    return {"model": scripted("continuous", answer if callable(answer) else lambda view: answer)}


def wheel(monkeypatch, answer=ABSTAIN, **keys):
    return Bench(monkeypatch, continuous(answer), max_rounds=1, **keys)


def test_a_masked_fault_is_queued_but_not_tripped_until_it_is_confirmed(monkeypatch):
    masked = [True]
    bench = Bench(monkeypatch, continuous(lambda view: names(1, flowing=True, masked=masked[0])))
    assert not bench.fault("L2").run(1).trips
    assert bench.of(ev.Selected)
    masked[0] = False
    assert bench.run(0.05).trips == [("L2", "selected")]


def test_a_second_flashover_as_the_delay_ends_is_not_tripped_until_it_has_burned_two_cycles(monkeypatch):
    def answer(view):
        time_s = view.end / 2000
        return names(1, flowing=time_s < 0.3 or 0.695 < time_s < 0.725 or time_s > 1.4)

    bench = Bench(monkeypatch, continuous(answer), restrike_hold_s=1).fault("L2")
    assert not bench.run(1.1).trips
    assert bench.run(0.2).trips == [("L2", "selected")]


def test_a_fault_whose_current_has_stopped_is_not_tripped_although_u0_stands(monkeypatch):
    bench = Bench(monkeypatch, continuous(lambda view: names(1, flowing=view.end < 0.6 * 2000)))
    assert not bench.fault("L2").run(0.8).trips


def test_where_u0_is_the_only_witness_it_must_not_be_ringing_down(monkeypatch):
    bench = Bench(monkeypatch, continuous(names(1))).fault("L2").run(0.4)
    while bench.level > 0.2:
        bench.level *= 0.95
        bench.run(0.01)
    assert not bench.trips


def test_a_command_is_held_for_the_least_pulse_although_the_breaker_opens_at_once(monkeypatch):
    bench = Bench(monkeypatch, continuous(names(1))).fault("L2").run(1)
    assert bench.of(ev.Released)[0].time_s - bench.of(ev.Trip)[0].time_s == pytest.approx(0.1, abs=0.005)


def test_an_unarmed_relay_raises_no_breaker_failure(monkeypatch):
    bench = Bench(monkeypatch, continuous(names(1)), armed=False)
    bench.stuck = {"L2"}
    assert bench.fault("L2").run(1.2).trips == [("L2", "selected")]
    assert not bench.alarms


def test_by_default_the_wheel_cut_leaves_one_feeder_open_in_vain(monkeypatch):
    bench = wheel(monkeypatch).fault("L3").run(3)
    assert bench.trips == [("L1", "wheel_cut")]
    assert any("in vain" in alarm.text for alarm in bench.of(ev.Alarm) if alarm.code == "not_cleared")


@pytest.mark.parametrize("positions", [True, False])
def test_nor_does_it_open_another_after_a_long_gap(monkeypatch, positions):
    bench = wheel(monkeypatch, positions=positions).fault("L3").run(1.5)
    bench.lost = {"U"}
    bench.run(1.2)
    bench.lost = set()
    assert bench.run(2).trips == [("L1", "wheel_cut")]


def test_it_tries_no_feeder_twice(monkeypatch):
    bench = wheel(monkeypatch, wheel_cut={"reclose": True}).fault("bus").run(4.5)
    assert [feeder for feeder, _ in bench.trips] == ["L1", "L2", "L3"]
    assert all(bench.closed.values())


def test_it_never_tries_a_feeder_that_a_selector_has_shown_passive(monkeypatch):
    bench = wheel(monkeypatch, Verdict((), "scripted", healthy=(0, 1))).fault("L3").run(1.5)
    assert bench.trips == [("L3", "wheel_cut")]


@pytest.mark.parametrize(
    ("answer", "why"),
    [
        (names(None), "already located"),
        (Verdict((), "scripted", open_phases=(Finding(2),)), "already located"),
        (Verdict((), "scripted", suspect_cts={2: "reversed"}), "transformer is suspect"),
        (Verdict((), "scripted", suspect_vt=True), "transformer is suspect"),
    ],
)
def test_there_is_no_wheel_cut_while_something_else_explains_u0(monkeypatch, answer, why):
    bench = wheel(monkeypatch, answer).fault("bus").run(1.5)
    assert not bench.trips
    assert why in bench.of(ev.Alarm)[-1].text


def test_nor_while_a_current_is_lost(monkeypatch):
    bench = wheel(monkeypatch)
    bench.lost = {"L3"}
    assert not bench.fault("L3").run(1.5).trips


def test_nor_after_a_breaker_has_failed_in_it(monkeypatch):
    bench = wheel(monkeypatch, wheel_cut={"max_left_open": 3})
    bench.stuck = {"L1"}
    assert bench.fault("L1").run(2.5).trips == [("L1", "wheel_cut")]


def test_with_a_feeder_unmeasured_a_fault_on_none_is_unlocated_and_nothing_is_tried(monkeypatch):
    bench = wheel(monkeypatch, names(None), bus={"all_feeders_measured": False}).fault("bus").run(1.5)
    assert not bench.trips
    assert not bench.of(ev.Selected)
    assert bench.alarms == {("not_located", ""), ("not_cleared", "")}


def test_an_open_phase_alarms_with_its_phase_and_keeps_weaker_selectors_from_tripping(monkeypatch):
    def answer(view):
        return Verdict((), "scripted", open_phases=(Finding(1, "C"),) * (abs(view.u0_phasor) > 100))

    selectors = continuous(answer) | {"weak": scripted("transient", lambda view: names(1))}
    bench = Bench(monkeypatch, selectors).fault("L2").run(1)
    assert [(event.feeder, event.phase) for event in bench.of(ev.OpenPhase)] == [("L2", "C")]
    assert (bench.alarms, bench.trips) == ({("open_phase", "L2")}, [])
    assert bench.relay.status().buses[0].feeders[1].open_phase == "C"
    status = bench.fault().run(0.7).relay.status()
    assert (status.alarms, status.buses[0].feeders[1].open_phase) == ((), None)


def test_an_open_phase_trips_after_its_own_delay_if_that_is_set(monkeypatch):
    answer = Verdict((), "scripted", open_phases=(Finding(1, "C"),))
    bench = Bench(monkeypatch, continuous(answer), open_phase_trip_delay_s=0.8).fault("L2").run(1.2)
    assert bench.trips == [("L2", "open_phase")]
    assert bench.of(ev.Trip)[0].time_s == pytest.approx(1.0, abs=0.02)
