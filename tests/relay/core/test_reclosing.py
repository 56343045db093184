"""Reclosing, straps and post-acceleration in the whole core, against the simulator."""

import pytest

from relay.core.events import Commanded, Reclose, ReclosingChanged, Selected, Trip
from relay.core.flow.trials import Trials
from relay.core.relay import Relay
from relay.core.summary import describe
from settings.operation import Operation
from tests.relay.core.bench import Bench, names, scripted
from tests.relay.core.plant import Decided, Recorded, fault, play, section, settings_of, station, two_sections

RECLOSE = {"feeders": {"L2": {"reclose": True}}, "reclose": {"dead_times_s": [0.5]}}


def states(decided):
    return [change.state for change in decided.of(ReclosingChanged)]


def switching(kind, at_s, breaker="L2"):
    return {"kind": kind, "at_s": at_s, "breaker": breaker}


def test_a_passing_fault_is_reclosed_through_slow_poles_and_inrush_and_stays_in():
    slow = section(feeders={"L2": {"breaker": {"pole_scatter_s": (0, 0.03, 0.06)}, "measured_by": "summed"}})
    inrush = {"kind": "transformer_inrush", "at_s": 1.6, "feeder": "L2", "kva": 2000}
    case = station(fault(clears_when_dead_s=0.2), seconds=2.7, bus=[slow], event=[inrush])
    reclose = {"dead_times_s": [0.5], "reclaim_s": 1}
    decided = play(case, **RECLOSE | {"reclose": reclose}, switch_onto_fault_window_s=16)
    assert (decided.trips, states(decided)) == (["L2"], ["dead_time", "reclaim", "ready"])


@pytest.mark.parametrize(
    ("earthing", "ohm", "positions"),
    [("resonant", 2500, True), ("isolated", 30, False), ("resistor", 300, True)],
)
def test_a_lasting_fault_is_tripped_again_within_300_ms_and_locks_out(earthing, ohm, positions):
    instruments = {"breaker_status": positions}
    case = station(fault(ohm=ohm), seconds=2, bus=[section(earthing=earthing)], instruments=instruments)
    decided = play(case, **RECLOSE)
    (close,), (_, again) = decided.of(Reclose), decided.of(Trip)
    assert (again.feeder, again.reason) == ("L2", "switch_onto_fault")
    assert 0.1 < again.time_s - close.time_s < 0.3
    assert states(decided) == ["dead_time", "reclaim", "lockout"]


def test_a_coupler_change_does_not_end_the_dead_time():
    case = two_sections(fault(clears_when_dead_s=0.2), seconds=1.8, event=[switching("close", 1.2, "C")])
    assert [close.feeder for close in play(case, **RECLOSE).of(Reclose)] == ["L2"]


def test_a_close_by_hand_is_post_accelerated_across_a_coupler_change_and_locks_out():
    events = [switching("open", 0.1), switching("close", 0.3), switching("close", 0.6, "C")]
    decided = play(
        two_sections(fault(at_s=1.3), seconds=1.6, event=events), **RECLOSE, switch_onto_fault_window_s=2
    )
    assert [(trip.feeder, trip.reason) for trip in decided.of(Trip)] == [("L2", "switch_onto_fault")]
    assert states(decided) == ["reclaim", "lockout"]


def test_a_fault_on_a_feeder_that_is_off_gets_no_other_feeder_named_or_opened():
    recorded = Recorded(station(fault(ohm=10), seconds=1.6))
    settings = settings_of(recorded.scenario, max_rounds=1, wheel_cut={"reclose": True})
    relay = Relay(settings, recorded.scenario.rate_hz)
    relay.operate(Operation(straps={"L2": "off"}))
    decided = Decided(relay.process(recorded.block(settings)))
    assert (decided.selected, decided.trips, decided.codes) == ([], [], {"not_located", "not_cleared"})
    assert not any(feeder.queued for feeder in relay.status().buses[0].feeders)


@pytest.fixture
def in_dead_time(monkeypatch):
    selectors = {"a": scripted("transient", lambda view: names(1))}
    bench = Bench(monkeypatch, selectors, **RECLOSE).fault("L2").run(0.7)
    assert (bench.trips, bench.relay.in_dead_time, bench.relay.idle) == ([("L2", "selected")], True, False)
    return bench.fault()


def shown(bench):
    return [feeder.reclosing for feeder in bench.relay.status().buses[0].feeders]


def fail_once(bench):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Trials, "supervise", None)
        bench.run(0.01)


def restart(bench):
    bench.relay = Relay(bench.settings, 2000, bench.relay.knowledge)


def test_the_relay_is_idle_again_once_its_shot_is_obeyed(in_dead_time):
    bench = in_dead_time.run(0.6)
    assert (len(bench.of(Reclose)), bench.relay.idle, shown(bench)) == (1, True, ["off", "reclaim", "off"])


@pytest.mark.parametrize(
    "end",
    [
        lambda bench: bench.relay.finish(),
        lambda bench: bench.relay.withheld("L2"),
        lambda bench: bench.relay.operate(Operation(reclosing=False)) + bench.relay.operate(Operation()),
        lambda bench: bench.relay.go_back_to(bench.relay.knowledge.copy()),
        fail_once,
        restart,
    ],
)
def test_what_ends_a_dead_time_ends_it_for_good_and_a_reset_ends_the_lockout(in_dead_time, end):
    end(bench := in_dead_time)
    assert shown(bench.run(0.8))[1] == "lockout"
    assert "reclose_lockout" in [alarm.code for alarm in bench.relay.status().alarms]
    bench.relay.reset()
    assert (shown(bench.run(0.6))[1], bench.of(Reclose), bench.relay.status().alarms) == ("ready", [], ())


def test_no_feeder_is_closed_onto_an_earth_fault_that_is_not_located(in_dead_time):
    bench = in_dead_time.fault("bus")
    bench.relay.operate(Operation(wheel_cut=False))
    assert (bench.run(0.8).of(Reclose), len(bench.of(Selected))) == ([], 1)


@pytest.mark.parametrize(
    ("event", "text"),
    [
        (Reclose(1, "I", "L2", 2), "Reclose L2: shot 2, as its dead time is over."),
        (Reclose(1, "I", "L2"), "Reclose L2: opening it did not clear the fault."),
        (ReclosingChanged(1, "I", "L2", "lockout", 1, "x"), "Reclosing of L2 is locked out: x."),
        (Commanded(1, "", "ctl", "anna", "reset"), 'The command "reset" was given by anna, over ctl.'),
        (
            Commanded(1, "", "mms", "b", "reset", "x."),
            'The command "reset" from b, over mms, was refused: x.',
        ),
        (Commanded(1, "", "web", "b", "connect", "x"), "A connection from b, over web, was refused: x."),
    ],
)
def test_each_event_has_its_sentence(event, text):
    assert describe(event) == text
